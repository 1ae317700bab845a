package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/yoidnet/overlay/internal/app/monitor"
)

func freePort(t *testing.T) int {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).Port
}

// breakSocket puts a file in the place of this process's socket at port, and
// wakes its reader with a packet.
func breakSocket(t *testing.T, port int) {
	t.Helper()
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	entries, err := os.ReadDir("/proc/self/fd")
	must(err)
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		name, _ := unix.Getsockname(fd)
		if bound, ok := name.(*unix.SockaddrInet4); ok && bound.Port == port {
			socket, err := unix.Dup(fd) // or the poller would forget it
			must(err)
			t.Cleanup(func() { unix.Close(socket) })
			file, err := os.Open(os.DevNull)
			must(err)
			defer file.Close()
			must(unix.Dup3(int(file.Fd()), fd, unix.O_CLOEXEC))
			must(unix.Sendto(socket, []byte{0}, 0, bound))
			return
		}
	}
	t.Fatalf("no socket has port %d", port)
}

type joinWatcher func()

func (joined joinWatcher) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "msg=joined") {
		joined()
	}
	return len(line), nil
}

func TestADeadSocketEndsTheCommand(t *testing.T) {
	for _, command := range [][]string{{"relay"}, {"pipe", "--receive"}, {"pipe", "--send", "--wait", "1"}} {
		for _, victim := range []string{"member", "rendezvous"} {
			t.Run(strings.Join(append(command, victim), " "), func(t *testing.T) {
				ports := map[string]int{"member": freePort(t), "rendezvous": freePort(t)}
				root := &cobra.Command{Use: "yoidpeer"}
				root.AddCommand(relayCommand(), pipeCommand())
				monitor.Attach(root)
				root.SetArgs(append(command, fmt.Sprintf("yoid://127.0.0.1:%d/g", ports["rendezvous"]),
					"--serve", "--listen", fmt.Sprint("127.0.0.1:", ports["member"])))
				joined, ended := make(chan struct{}), make(chan error, 1)
				root.SetOut(io.Discard)
				root.SetErr(joinWatcher(sync.OnceFunc(func() { close(joined) })))
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				go func() { ended <- root.ExecuteContext(ctx) }()
				select {
				case <-joined:
				case err := <-ended:
					t.Fatal(err)
				}
				breakSocket(t, ports[victim])
				if err := <-ended; err == nil || !strings.Contains(err.Error(), fmt.Sprintf(":%d has failed", ports[victim])) {
					t.Errorf("the command ended with %v", err)
				}
			})
		}
	}
}
