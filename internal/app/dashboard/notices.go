package dashboard

import (
	"context"
	"log/slog"
	"slices"
	"strings"

	"github.com/yoidnet/overlay/internal/host/meter"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	maxNotices    = 100
	maxNoticeSize = 600
)

// notice is one of the recent events.
type notice struct {
	At    float64    `json:"at_s"`
	Group string     `json:"group,omitempty"`
	Kind  noticeKind `json:"kind"`
	Text  string     `json:"text"`
}

type noticeKind string

const (
	kindJoined  noticeKind = "joined"
	kindGone    noticeKind = "gone"
	kindMoved   noticeKind = "moved"
	kindOwn     noticeKind = "own" // this member's part in the protocol
	kindWarning noticeKind = "warning"
)

func (b *Board) note(group string, n notice) {
	if len(n.Text) > maxNoticeSize {
		n.Text = strings.ToValidUTF8(n.Text[:maxNoticeSize], "") + "…"
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	n.At, n.Group = b.uptime(), group
	b.notices = append(b.notices[max(0, len(b.notices)+1-maxNotices):], n)
}

// ownEvents words the log's records below a warning that are worth a line.
var ownEvents = map[event.Kind]string{
	event.Attached:    "this member took a new parent",
	event.BecameRoot:  "this member became the root",
	event.LinkLost:    "a neighbour of this member vanished",
	event.LoopBroken:  "this member broke a loop",
	event.GapRecorded: "messages are lost to this member",

	"server joined the cluster":       "the cluster grew",
	"server left the cluster":         "the cluster shrank",
	"now the Designated Member":       "this gateway now serves the LAN",
	"no longer the Designated Member": "this gateway now stands by",
}

// LogHandler returns a handler that adds warnings, and this member's own moves,
// to the recent events.
func (b *Board) LogHandler() slog.Handler { return logHandler{board: b} }

type logHandler struct {
	board *Board
	attrs []slog.Attr
}

func (logHandler) Enabled(context.Context, slog.Level) bool { return true }
func (h logHandler) WithGroup(string) slog.Handler          { return h }

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.board, slices.Concat(h.attrs, attrs)}
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	n := notice{Kind: kindOwn, Text: ownEvents[event.Kind(r.Message)]}
	if r.Level >= slog.LevelWarn {
		n = notice{Kind: kindWarning, Text: r.Message}
	} else if n.Text == "" {
		return nil
	}
	var (
		group   string
		details []string
	)
	for _, attr := range slices.AppendSeq(slices.Clone(h.attrs), r.Attrs) {
		switch value := attr.Value.Resolve().String(); {
		case attr.Key == "group":
			group = value
		case attr.Key == "node" || value == "":
		case attr.Key == "cause" || attr.Key == "error":
			details = append(details, value)
		default:
			details = append(details, attr.Key+" "+value)
		}
	}
	if len(details) > 0 {
		n.Text += " (" + strings.Join(details, ", ") + ")"
	}
	n.Text = meter.Printable(n.Text)
	h.board.note(meter.Printable(group), n)
	return nil
}
