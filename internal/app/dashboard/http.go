package dashboard

import (
	"cmp"
	"embed"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

//go:embed web
var embedded embed.FS

// contentPolicy lets the page use its own files and nothing else, so that even a
// name that slipped into the markup could run nothing.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

var errNotReady = errors.New("not ready: still starting or joining")

// Handler serves the page, /status, /healthz, /readyz, and metrics as /metrics.
func (b *Board) Handler(metrics http.Handler) http.Handler {
	web, _ := fs.Sub(embedded, "web") // fails only for a malformed name
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(web))
	mux.Handle("GET /metrics", bounded(metrics))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answerCheck(w, b.failure()) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if b.ready() {
			answerCheck(w, nil)
		} else {
			answerCheck(w, cmp.Or(b.failure(), errNotReady))
		}
	})
	mux.Handle("GET /status", bounded(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(b.status(r.Context())) // fails only if the viewer has gone
	})))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		mux.ServeHTTP(w, r)
	})
}

func answerCheck(w http.ResponseWriter, failure error) {
	if failure != nil {
		http.Error(w, failure.Error(), http.StatusServiceUnavailable)
	} else {
		_, _ = io.WriteString(w, "ok\n")
	}
}

// bounded limits the requests in progress at a costly route, since their work can
// outlast a connection that was closed to make room.
func bounded(next http.Handler) http.Handler {
	busy := make(chan struct{}, maxConnections)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case busy <- struct{}{}:
			defer func() { <-busy }()
			next.ServeHTTP(w, r)
		default:
			http.Error(w, "too many requests at once: try again later", http.StatusServiceUnavailable)
		}
	})
}

// LocalOnly refuses requests that name this host by anything but an address or
// localhost. Otherwise any web site could point a name of its own at 127.0.0.1,
// and read a loopback dashboard through the operator's browser.
func LocalOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = strings.Trim(r.Host, "[]")
		}
		if _, err := netip.ParseAddr(host); err != nil && !strings.EqualFold(host, "localhost") {
			http.Error(w, "this server is on loopback: ask for it as localhost or 127.0.0.1", http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}
