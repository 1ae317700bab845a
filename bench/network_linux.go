package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// isolate gives a trial's process a network of its own, and the right to shape it.
func isolate(cmd *exec.Cmd) error {
	if _, err := exec.LookPath("tc"); err != nil {
		return errors.New("it needs ip and tc, from iproute2, in PATH")
	}
	cmd.Env = append(os.Environ(), "YOID_SYSTEM_TESTS=1") // netlab's switch
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if os.Getuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	return nil
}

// shapeLoopback turns segmentation offload off, so that every header is counted.
func shapeLoopback() error {
	if out, err := exec.Command("ip", "link", "set", "lo", "up", "mtu", "1500", "gso_max_segs", "1").CombinedOutput(); err != nil {
		return fmt.Errorf("ip link: %w: %s", err, out)
	}
	return nil
}

// loopbackBytes returns the size of all IP packets that loopback has carried.
func loopbackBytes() (float64, error) {
	table, err := os.ReadFile("/proc/net/dev")
	if err != nil {
		return 0, err
	}
	_, counters, _ := strings.Cut(string(table), " lo:")
	received, _, _ := strings.Cut(strings.TrimSpace(counters), " ")
	return strconv.ParseFloat(received, 64)
}

func cappedNetwork(nextAddr func() netip.Addr) (network, error) {
	lab := netlab.New(untilExit{})
	lan := lab.LAN()
	lan.Offload = true // as on a real card; without it the cores give out before the links
	return func() host {
		addr := nextAddr()
		h := lab.Host(addr.String())
		lan.Plug(h, "eth0", addr.String()+"/16").Rate(capKbit)
		return host{addr: addr, do: func(f func()) { h.Do(func() error { f(); return nil }) }}
	}, nil
}

// untilExit lets a lab run outside a test. Its namespaces end with the process.
type untilExit struct{ testing.TB }

func (untilExit) Helper()                           {}
func (untilExit) Cleanup(func())                    {}
func (untilExit) Fatalf(format string, args ...any) { fatal(fmt.Errorf(format, args...)) }
