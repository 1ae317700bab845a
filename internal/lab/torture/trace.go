package torture

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// planLines is how many lines at the head of a trace describe the plan.
const planLines = 3

type trace struct {
	w       io.Writer
	frames  bool
	exact   bool // frames are written as they are sent, for no person to read
	scratch []byte
}

// Replay runs a seed as Run does, and writes its plan, faults and events to w.
// With frames set it adds every frame but pings.
func Replay(w io.Writer, seed uint64, frames bool) Result {
	r := newRun(seed, &trace{w: w, frames: frames})
	fmt.Fprintf(w, "seed %d: %v\n", seed, r.plan)
	return r.execute()
}

// TraceTail replays a seed, and returns its plan and the last lines of its trace.
func TraceTail(seed uint64, last int) string {
	var trace strings.Builder
	Replay(&trace, seed, false)
	lines := slices.Collect(strings.Lines(trace.String()))
	if skipped := len(lines) - planLines - last; skipped > 1 {
		lines = slices.Replace(lines, planLines, len(lines)-last, fmt.Sprintf("(%d earlier lines)\n", skipped))
	}
	return strings.Join(lines, "")
}

// Digest runs a seed, and sums up each of its faults, events and frames, with their times.
func Digest(seed uint64) (digest []byte, result Result) {
	sum := sha256.New()
	result = newRun(seed, &trace{w: sum, frames: true, exact: true}).execute()
	return sum.Sum(nil), result
}

func (t *trace) writeExact(now time.Duration, from, to int, f wire.Frame) {
	b := t.scratch[:0]
	for _, n := range [...]int64{int64(now), int64(from), int64(to)} {
		b = binary.AppendVarint(b, n)
	}
	if batch, ok := f.(*wire.Batch); ok {
		header := *batch
		header.Payload, f = nil, &header
	}
	t.scratch = wire.Append(b, f)
	_, _ = t.w.Write(t.scratch) // a hash never fails
}

func (r *record) note(format string, args ...any) {
	if r.trace != nil && r.violation == nil {
		fmt.Fprintf(r.trace.w, "%9.4f  %s\n", r.sim.Now().Seconds(), fmt.Sprintf(format, args...))
	}
}

func (r *record) traceEvent(m *member, e event.Event, peer *member) {
	if r.trace == nil {
		return
	}
	text := string(e.Kind)
	if peer != nil {
		text += ": " + peer.String()
	}
	if e.Cause != "" {
		text += " (" + string(e.Cause) + ")"
	}
	r.note("  %v %s", m, text)
}

func (r *record) traceFrame(from int, to *sim.Member, f wire.Frame) {
	if r.trace.exact {
		r.trace.writeExact(r.sim.Now(), from, to.Host, f)
		return
	}
	var text string
	switch f := f.(type) {
	case *wire.Ping:
		return
	case *wire.Batch:
		text = fmt.Sprintf("%d of %v, to message %d, %d bytes", f.Index, r.byNode[f.Origin.Node], f.Seq, len(f.Payload))
	default:
		text = r.describe(f)
	}
	r.note("    %d > %d %s %s", from, to.Host, strings.TrimPrefix(fmt.Sprintf("%T", f), "*wire."), text)
}

// describe spells out a frame, with hosts for nodes and without empty fields.
func (r *record) describe(f wire.Frame) string {
	var fields any
	encoded, _ := json.Marshal(f) // a frame that JSON cannot hold is shown by its name alone
	decoder := json.NewDecoder(strings.NewReader(string(encoded)))
	decoder.UseNumber()
	_ = decoder.Decode(&fields)
	return strings.ReplaceAll(fmt.Sprint(r.shorten(fields)), "map[", "[")
}

func (r *record) shorten(value any) any {
	switch v := value.(type) {
	case json.Number:
		var node wire.Node
		if _, err := fmt.Sscan(string(v), (*uint64)(&node)); err == nil && r.byNode[node] != nil {
			return fmt.Sprintf("h%d", r.byNode[node].Host)
		}
	case []any:
		for i := range v {
			v[i] = r.shorten(v[i])
		}
	case map[string]any:
		if node, ok := v["Node"]; ok {
			return r.shorten(node)
		}
		for name, field := range v {
			if v[name] = r.shorten(field); field == nil || field == false || field == json.Number("0") {
				delete(v, name)
			}
		}
	}
	return value
}
