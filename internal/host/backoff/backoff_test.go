package backoff

import (
	"net"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyALastingErrorSlowsTheLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reads Reads
		cost := func(err error) time.Duration {
			began := time.Now()
			if !reads.Continue(err) {
				t.Fatalf("%v ends the loop", err)
			}
			return time.Since(began)
		}
		for range 20 {
			cost(syscall.ENOBUFS)
		}
		lasting, none, passing := cost(syscall.ENOBUFS), cost(nil), cost(syscall.ENOBUFS)
		if lasting != lastPause || none != 0 || passing != firstPause {
			t.Errorf("pauses of %v, %v and %v", lasting, none, passing)
		}
		if reads.Continue(&net.OpError{Op: "read", Err: net.ErrClosed}) {
			t.Error("a closed socket is read again")
		}
	})
}
