//go:build linux

package netlab

import (
	"net"
	"os"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// Host is a network namespace. It starts with loopback alone and no route, and
// without duplicate address detection or reverse-path filtering.
type Host struct {
	Name string

	t      testing.TB
	thread int // lives in the namespace, and so keeps it alive
	calls  chan func()
}

// Host adds a host. The name only labels it in the test's output.
func (l *Lab) Host(name string) *Host {
	l.t.Helper()
	h := &Host{Name: name, t: l.t, calls: make(chan func())}
	entered := make(chan error)
	go func() {
		runtime.LockOSThread() // for good: no other goroutine may inherit the namespace
		h.thread = unix.Gettid()
		entered <- unix.Unshare(unix.CLONE_NEWNET)
		for call := range h.calls {
			call()
		}
	}()
	l.t.Cleanup(func() { close(h.calls) })
	if err := <-entered; err != nil {
		l.t.Fatalf("cannot make a network namespace, which takes root: %v", err)
	}
	for _, interfaces := range []string{"all", "default"} {
		h.Sysctl("net.ipv6.conf."+interfaces+".accept_dad", "0")
		h.Sysctl("net.ipv4.conf."+interfaces+".rp_filter", "0")
	}
	h.IP("link set lo up")
	return h
}

// Do calls f inside the host. A socket that f opens stays there, whoever uses
// it later; a goroutine that f starts does not. f must not end the test itself.
func (h *Host) Do(f func() error) {
	h.t.Helper()
	result := make(chan error)
	h.calls <- func() { result <- f() }
	if err := <-result; err != nil {
		h.t.Fatalf("%s: %v", h.Name, err)
	}
}

// ListenUDP opens a socket on the host, which closes when the test ends.
func (h *Host) ListenUDP(network, address string) *net.UDPConn {
	h.t.Helper()
	var conn net.PacketConn
	h.Do(func() (err error) {
		conn, err = net.ListenPacket(network, address)
		return err
	})
	h.t.Cleanup(func() { conn.Close() })
	return conn.(*net.UDPConn)
}

// Sysctl sets one of the host's net.* settings.
func (h *Host) Sysctl(key, value string) {
	h.t.Helper()
	h.Do(func() error { return os.WriteFile("/proc/sys/"+strings.ReplaceAll(key, ".", "/"), []byte(value), 0) })
}

// IP runs commands of ip(8), such as "route add default via 10.0.0.1".
func (h *Host) IP(commands ...string) {
	h.t.Helper()
	h.feed(strings.Join(commands, "\n"), "ip", "-batch", "-")
}

// Nft runs an nftables script.
func (h *Host) Nft(script string) {
	h.t.Helper()
	h.feed(script, "nft", "-f", "-")
}

func (h *Host) feed(script, program string, args ...string) {
	h.t.Helper()
	p := h.Start(program, args...)
	_, _ = p.Stdin.Write([]byte(script + "\n")) // the exit status says more
	p.Stdin.Close()
	p.succeed()
}

// Run runs a program to its end and returns its standard output. It must exit with status 0.
func (h *Host) Run(program string, args ...string) string {
	h.t.Helper()
	p := h.Start(program, args...)
	p.Stdin.Close()
	p.succeed()
	return p.Stdout()
}
