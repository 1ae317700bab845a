package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

// slowGroup takes its time over each list of members.
type slowGroup struct {
	delay time.Duration
	lists atomic.Int32
}

func (*slowGroup) Stats() yoid.Stats { return yoid.Stats{MessagesSent: 7} }

func (*slowGroup) Err() error { return nil }

func (g *slowGroup) Members(context.Context) ([]yoid.Member, error) {
	g.lists.Add(1)
	time.Sleep(g.delay)
	return []yoid.Member{{ID: yoid.ID{1}, Name: "\x1b\xff"}, {ID: yoid.ID{2}, Parent: yoid.ID{1}, RTT: 1500 * time.Microsecond}}, nil
}

func ask(handler http.Handler, method, url string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(method, url, nil))
	return response
}

func statusOf(t *testing.T, b *Board) (s status) {
	t.Helper()
	if err := json.Unmarshal(ask(b.Handler(http.NotFoundHandler()), "GET", "/status").Body.Bytes(), &s); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestReadyMeansInEveryGroup(t *testing.T) {
	b := New("prog", "v1")
	handler := b.Handler(http.NotFoundHandler())
	want := func(when string, code int) {
		t.Helper()
		if ready, healthy := ask(handler, "GET", "/readyz").Code, ask(handler, "GET", "/healthz").Code; ready != code || healthy != http.StatusOK {
			t.Errorf("%s: /readyz gives %d, and /healthz %d", when, ready, healthy)
		}
	}
	want("at the start", http.StatusServiceUnavailable)
	first, second := b.AddGroup("a", nil), b.AddGroup("b", nil)
	first.Joined(yoid.ID{1}, &slowGroup{})
	want("in one of two", http.StatusServiceUnavailable)
	second.Remove()
	want("in all", http.StatusOK)
}

func TestViewersShareOneListAndNeverWaitLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, group := New("prog", "v1"), &slowGroup{delay: 2*censusPatience + time.Millisecond}
		b.AddGroup("g", nil).Joined(yoid.ID{2}, group)
		for range 2 {
			if g := statusOf(t, b).Groups[0]; len(g.Members) != 0 || g.Counters.MessagesSent != 7 {
				t.Errorf("before the list: %+v", g)
			}
		}
		statusOf(t, b)
		g := statusOf(t, b).Groups[0]
		if g.Members[0].Name != `\x1b\xff` || g.Members[1].RTT != 1.5 || !slices.Equal(g.Rootpath, []yoid.ID{{1}, {2}}) {
			t.Errorf("after the list: %+v", g)
		}
		if time.Sleep(time.Hour); group.lists.Load() != 1 {
			t.Errorf("the group was listed %d times", group.lists.Load())
		}
	})
}

func TestOnlyReadingAndOnlyByALocalName(t *testing.T) {
	handler := LocalOnly(New("prog", "v1").Handler(http.NotFoundHandler()))
	for request, want := range map[string]int{
		"GET http://localhost:8080/":          http.StatusOK,
		"GET http://[::1]/app.js":             http.StatusOK,
		"POST http://127.0.0.1:8080/status":   http.StatusMethodNotAllowed,
		"GET http://site.example:8080/status": http.StatusMisdirectedRequest,
	} {
		method, url, _ := strings.Cut(request, " ")
		if got := ask(handler, method, url).Code; got != want {
			t.Errorf("%s: got %d, want %d", request, got, want)
		}
	}
}

func TestRollTellsOnlyLastingChanges(t *testing.T) {
	var r roll
	// Each word is a member's letter and its parent's.
	for _, step := range []struct{ list, want string }{
		{"a ba cb dc", ""},
		{"a ba", ""}, // c has died, and d is cut off
		{"a ba d", ""},
		{"a ba db", "c is gone; d moved under b"},
		{"b ab db ed", "b became the root; a moved under b; e joined"},
	} {
		var members []member
		for word := range strings.FieldsSeq(step.list) {
			members = append(members, member{ID: yoid.ID{word[0]}, Parent: yoid.ID{(word + "\x00")[1]}, Name: word[:1]})
		}
		var told []string
		for _, n := range r.update(members) {
			told = append(told, n.Text)
		}
		if got := strings.Join(told, "; "); got != step.want {
			t.Errorf("%s: got %q, want %q", step.list, got, step.want)
		}
	}
}

func TestEventsFromTheLogAreBounded(t *testing.T) {
	b := New("prog", "v1")
	log := slog.New(b.LogHandler()).With("group", "g")
	for range 2 * maxNotices {
		log.Warn(strings.Repeat("é", maxNoticeSize))
	}
	log.Info("chatter")
	log.Debug("attached", "node", 7, "cause", "repair")
	log.Warn("closed a link", "peer", "ab", "error", errors.New("bad\x1b"))
	events := statusOf(t, b).Events
	last := events[len(events)-3:]
	if len(events) != maxNotices || len(last[0].Text) > maxNoticeSize+len("…") || last[1].Group != "g" ||
		last[1].Text != "this member took a new parent (repair)" || last[2].Text != `closed a link (peer ab, bad\x1b)` {
		t.Errorf("%d events, ending in %v", len(events), last)
	}
}
