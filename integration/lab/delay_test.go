//go:build linux

package lab_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// sites are points on a map whose distances are one-way delays in ms.
var sites = [agentHosts][2]float64{{0, 0}, {25, 10}, {10, 40}, {70, 20}, {85, 50}, {45, 75}}

func oneWayMs(a, b int) float64 { return math.Hypot(sites[a][0]-sites[b][0], sites[a][1]-sites[b][1]) }

func openTunnel(t *testing.T, host *netlab.Host, address string) (tunnel *os.File) {
	host.Do(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			return err
		}
		request, _ := unix.NewIfreq("wan0")
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
		tunnel = os.NewFile(uintptr(fd), "tunnel")
		return err
	})
	t.Cleanup(func() { tunnel.Close() })
	host.IP("addr add "+address+" dev wan0", "link set wan0 up")
	return tunnel
}

// forward carries one site's packets to the others, each after its delay. The
// kernel cannot be relied on to have netem.
func forward(from int, tunnels []*os.File) {
	type packet struct {
		data []byte
		due  time.Time
	}
	paths := make([]chan packet, len(tunnels))
	for to := range paths {
		paths[to] = make(chan packet, 4096)
		defer close(paths[to])
		go func() {
			for p := range paths[to] {
				time.Sleep(time.Until(p.due))
				_, _ = tunnels[to].Write(p.data) // fails once the test is over
			}
		}()
	}
	const ipv4, lastByteOfDestination = 4, 19
	for {
		data := make([]byte, 1500)
		n, err := tunnels[from].Read(data)
		if err != nil {
			return
		}
		if to := int(data[lastByteOfDestination]) - 1; data[0]>>4 == ipv4 && to >= 0 && to < len(paths) {
			paths[to] <- packet{data[:n], time.Now().Add(time.Duration(oneWayMs(from, to) * float64(time.Millisecond)))}
		}
	}
}

func TestSimulatorPredictsRealDelays(t *testing.T) {
	lab, folder := netlab.New(t), t.TempDir()
	var hosts []*netlab.Host
	var tunnels []*os.File
	for i := range sites {
		hosts = append(hosts, lab.Host(fmt.Sprint("site", i)))
		tunnels = append(tunnels, openTunnel(t, hosts[i], fmt.Sprintf("198.18.0.%d/24", i+1)))
	}
	env := []string{"YOID_SECRET=" + secret, "YOID_CONTROL=yoid://198.18.0.1/lab"}
	for i, host := range hosts {
		go forward(i, tunnels)
		start(host, env, yoidlab, "agent", "--name", host.Name)
	}
	out, replay := filepath.Join(folder, "real"), filepath.Join(folder, "replay")
	expect(t, start(hosts[0], env, yoidlab, "run", "--serve", fmt.Sprint("--agents=", len(hosts)), "--out", out,
		"--members=18", "--interval=1s", "--join-over=4s", "--measure-from=25s", "--duration=35s"), 0)

	for from, row := range rows(t, out, "rtt.csv")[:len(sites)] {
		for to := range sites {
			rtt, _ := strconv.ParseFloat(row[fmt.Sprintf("site%d/%[1]d", to)], 64)
			if want := 2 * oneWayMs(from, to); rtt < want-0.01 || rtt > 1.2*want {
				t.Errorf("from site %d to %d: measured %v ms, but it is %.1f", from, to, rtt, want)
			}
		}
	}
	succeed(t, "sim", filepath.Join(out, "scenario.yaml"), "--seeds=8", "--out", replay)
	measured, predicted := checkAccounts(t, out).Metrics.DeliveryP50Ms, 0.0
	for _, r := range load(t, replay) {
		predicted += r.Metrics.DeliveryP50Ms / 8
	}
	t.Logf("median delay: %.1f ms measured, %.1f predicted", measured, predicted)
	if math.Abs(predicted/measured-1) > 0.2 {
		t.Error("the prediction is off by over 20%")
	}
}
