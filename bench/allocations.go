package main

import (
	"runtime"
	"slices"
	"strings"
)

// measureAllocations records every allocation during a load, and charges each to
// the nearest caller that is Yoid's or quic-go's.
func (r *rig) measureAllocations(l load) (figures, error) {
	runtime.MemProfileRate = 1
	before := countAllocations()
	f, err := r.measure(l)
	if err != nil {
		return nil, err
	}
	after := countAllocations()
	for _, m := range []metric{allocsForward, allocsReceive, allocsControl, allocsQUIC} {
		f[m] = (after[m] - before[m]) / f[deliveries]
	}
	return f, nil
}

func countAllocations() figures {
	runtime.GC() // publishes the profile
	var records []runtime.MemProfileRecord
	n, complete := runtime.MemProfile(nil, true)
	for !complete {
		records = make([]runtime.MemProfileRecord, 2*n)
		n, complete = runtime.MemProfile(records, true)
	}
	counts := figures{}
	for _, record := range records[:n] {
		counts[allocator(record.Stack())] += float64(record.AllocObjects)
	}
	return counts
}

// controlPlane lists the functions under which control frames are made or read, and timers run.
var controlPlane = []string{
	"fxamacker/cbor/v2.Marshal",
	module + "internal/wire.decodeBody",
	module + "internal/service/flood.(*wave).sync",
	module + "internal/service/flood.(*log).settle",
	module + "internal/engine.(*parts).finish",
	module + "yoid.(*controlWriter).send",
	module + "yoid.(*stepper).tick",
}

const (
	module = "github.com/yoidnet/overlay/"
	// receiver is the function under which messages are copied for the application.
	receiver = module + "yoid.(*inbox).receive"
)

// allocator returns the metric that a stack's allocations count toward, if any.
func allocator(stack []uintptr) (m metric) {
	frames := runtime.CallersFrames(stack)
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		switch name := frame.Function; {
		case name == "runtime.acquireSudog": // refills a cache that countAllocations has emptied
			return ""
		case m == "" && strings.HasPrefix(name, "github.com/quic-go/"):
			return allocsQUIC
		case slices.ContainsFunc(controlPlane, func(f string) bool { return strings.HasSuffix(name, f) }):
			return allocsControl
		case name == receiver:
			return allocsReceive
		case strings.HasPrefix(name, module):
			m = allocsForward
		}
	}
	return m
}
