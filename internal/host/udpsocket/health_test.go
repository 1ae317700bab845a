package udpsocket

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func quietHealth() *health { return newHealth(netip.AddrPort{}, slog.New(slog.DiscardHandler)) }

func TestOnlyReadsThatFailOnEndAreLasting(t *testing.T) {
	for name, c := range map[string]struct {
		err     error
		after   time.Duration // of waiting in each read
		lasting bool
	}{
		"at once":            {syscall.ENOBUFS, 0, true},
		"a deadline gone by": {os.ErrDeadlineExceeded, 0, true},
		"now and then":       {syscall.ENOBUFS, 2 * time.Second, false},
		"polling":            {os.ErrDeadlineExceeded, 10 * time.Millisecond, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			h, start := quietHealth(), time.Now()
			var err error
			for reads := 0; err == nil && reads < 1000; reads++ {
				time.Sleep(c.after)
				err = h.afterRead(c.err)
			}
			if took := time.Since(start); errors.Is(err, c.err) != c.lasting || took < lastingAfter || c.lasting && took > lastingAfter+time.Second {
				t.Errorf("%s: got %v after %v", name, err, took)
			}
		})
	}
}

func TestRefusedWritesAreLossesAndWarnedOfOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		h := newHealth(netip.AddrPort{}, slog.New(slog.NewTextHandler(&out, nil)))
		for range 600 {
			check(t, h.afterWrite(os.NewSyscallError("sendmsg", syscall.EIO)))
			time.Sleep(time.Second)
		}
		if strings.Count(out.String(), syscall.EIO.Error()) != 1 {
			t.Errorf("the log is %q", &out)
		}
		if err := h.afterWrite(net.ErrClosed); !strings.Contains(fmt.Sprint(err), "failed for good") || h.working.Err() == nil {
			t.Error("a closed socket counts as working")
		}
	})
}
