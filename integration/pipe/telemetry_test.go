//go:build linux

package pipe_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	metrics "go.opentelemetry.io/proto/slim/otlp/collector/metrics/v1"
	traces "go.opentelemetry.io/proto/slim/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

func get(t testing.TB, url string) (body string, status int) {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(text), response.StatusCode
}

func TestHTTPEndpoints(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.server.Stop()
	member := g.start("\"<script>\n\x1b\xff", nil, nil, "--receive", "--secret", "hunter2", "--http", "0")
	url := member.Logged("serving the dashboard", "url")
	if address := member.Logged("serving the dashboard", "address"); !strings.HasPrefix(address, "127.0.0.1:") {
		t.Errorf("a port alone was bound as %s", address)
	}
	if _, status := get(t, url+"/readyz"); status != http.StatusServiceUnavailable {
		t.Errorf("without a rendezvous, /readyz gives %d", status)
	}
	serverURL := g.host.Start(rendezvousd, "--listen", g.address, "--http", "0").Logged("serving the dashboard", "url")
	member.WaitFor("joined")
	g.join("sender", nil, nil, "--send", "--secret", "hunter2")
	write(t, g.members["sender"], "a\nb\nc\n")
	member.WaitFor("c\n")

	for _, test := range []struct{ url, want string }{
		{url + "/", "<title>Yoid"},
		{url + "/healthz", "^ok"},
		{url + "/readyz", "^ok"},
		{url + "/status", `"name":"sender".*"sent":3.*"messages_received":3`},
		{url + "/metrics", `yoid_messages_total\{direction="received",group="test",peer="\w+"\} 3\n`},
		{url + "/metrics", regexp.QuoteMeta(`name="\"<script>\\n\\x1b\\xff"`)},
		{serverURL + "/readyz", "^ok"},
		{serverURL + "/metrics", `yoid_rendezvous_groups\{.*\} 1\n`},
	} {
		body, status := get(t, test.url)
		if status != http.StatusOK || !regexp.MustCompile(test.want).MatchString(body) || strings.Contains(body, "hunter2") {
			t.Errorf("%s: status %d, want %s in\n%s", test.url, status, test.want, body)
		}
		if strings.HasSuffix(test.url, "/metrics") {
			checkMetrics(t, body)
		}
	}

	taken := strings.TrimPrefix(url, "http://")
	second := g.start("second", nil, nil, "--http", taken)
	if second.Wait() != 1 || !regexp.MustCompile("^yoidpeer: --http: .*"+taken+".*in use.*another.*\n$").MatchString(second.Stderr()) {
		t.Errorf("a port in use gives %q", second.Stderr())
	}
}

// checkMetrics also asks Prometheus's own checker, where the system tests run.
func checkMetrics(t *testing.T, text string) {
	docs, err := os.ReadFile("../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile(`# TYPE (\w+)`).FindAllStringSubmatch(text, -1) {
		if name, ours := strings.CutPrefix(match[1], "yoid_"); !ours || !bytes.Contains(docs, []byte("`"+name+"`")) {
			t.Errorf("%s is not a documented yoid_ metric", match[1])
		}
	}
	if netlab.Enabled() {
		promtool := exec.Command("promtool", "check", "metrics")
		promtool.Stdin = strings.NewReader(text)
		if out, err := promtool.CombinedOutput(); err != nil {
			t.Errorf("promtool: %v\n%s", err, out)
		}
	}
}

// collector notes what comes by OTLP, as "metric NAME" and "span NAME".
type collector struct {
	mu   sync.Mutex
	seen []string
}

func (c *collector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var (
		measured metrics.ExportMetricsServiceRequest
		traced   traces.ExportTraceServiceRequest
	)
	body, _ := io.ReadAll(r.Body) // a part would not decode
	request := map[string]proto.Message{"/v1/metrics": &measured, "/v1/traces": &traced}[r.URL.Path]
	if request == nil || proto.Unmarshal(body, request) != nil {
		w.WriteHeader(http.StatusBadRequest)
	}
	for _, resource := range measured.GetResourceMetrics() {
		for _, scope := range resource.GetScopeMetrics() {
			for _, metric := range scope.GetMetrics() {
				c.seen = append(c.seen, "metric "+metric.GetName())
			}
		}
	}
	for _, resource := range traced.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				c.seen = append(c.seen, "span "+span.GetName())
			}
		}
	}
}

func TestOTLP(t *testing.T) {
	t.Parallel()
	g, c := newGroup(t), &collector{}
	receiver := httptest.NewServer(c)
	defer receiver.Close()
	send := func() *netlab.Process {
		cmd := exec.Command(yoidpeer, "pipe", g.url, "--listen", "127.0.0.1:0", "--name", "\xff")
		cmd.Env, cmd.Stdin = []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + receiver.URL}, strings.NewReader("a\n")
		p := g.host.StartCommand(cmd)
		wantStatus(t, p, "the pipe", 0)
		return p
	}
	send()
	receiver.Close()
	for _, want := range []string{"metric yoid.messages", "metric yoid.join.duration", "span yoid.join"} {
		if !slices.Contains(c.seen, want) {
			t.Errorf("the collector got no %s, only %q", want, c.seen)
		}
	}
	send().WaitFor("telemetry was not exported") // and that is no failure
}
