package wire

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/yoidnet/overlay/internal/lab/promised"
)

// Each frame that a release could send must still decode, with no field dropped.
// A frame that gains a field gets a second line, among the unreleased ones.
func TestReleasedFramesAreStillUnderstood(t *testing.T) {
	signed := &Batch{Mark: Mark{alice, 1, 1, 0}, Count: 1, Payload: []byte{0}, Signature: &Signature{1}}
	var current []string
	for _, f := range append(samples(), batches()[0], batches()[2], signed) {
		current = append(current, fmt.Sprintf("%s %x", reflect.TypeOf(f).Elem().Name(), Append(nil, f)))
	}
	for _, line := range promised.Record(t, "testdata/frames.txt", current) {
		name, digits, _ := strings.Cut(line, " ")
		released, _ := hex.DecodeString(digits)
		f, err := next(released)
		if f == nil || reflect.TypeOf(f).Elem().Name() != name || !keeps(released, Append(nil, f)) {
			t.Errorf("the released %s decodes as %+v: %v", name, f, err)
		}
	}
}

// keeps reports whether a frame encoded again has all that the released one had.
func keeps(released, again []byte) bool {
	body := func(frame []byte) (v any) {
		b, _, _ := CutMessage(frame[1:])
		_ = cbor.Unmarshal(b, &v)
		return v
	}
	return bytes.Equal(released, again) || kind(released[0]) != kindBatch && promised.Contains(body(again), body(released))
}

func TestDatagramsKeepTheirFormat(t *testing.T) {
	first := &Datagram{
		Origin: alice, Seq: 300, Channel: "c", Data: []byte("hi"), Priority: -1, Astray: true, Signature: &Signature{1},
		Route: []Waypoint{{Node: 7, Span: 2}, {Node: 8, Span: 1, Target: 9}},
	}
	promised.Check(t, "testdata/datagrams.txt", []string{
		fmt.Sprintf("bundle %x", AppendDatagram(AppendDatagram(nil, first, nil), &Datagram{Origin: alice, Seq: 301, Channel: "c"}, first)),
		fmt.Sprintf("fragment %x", AppendFragment(nil, Fragment{Bundle: 258, Index: 1, Count: 3, Data: []byte("hi")})),
	})
}
