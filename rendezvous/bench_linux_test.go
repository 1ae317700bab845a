package rendezvous

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

const (
	benchGroups  = 100_000
	benchMembers = 10 // of each: a million in all
)

func usage() (cpu time.Duration, peakMB float64) {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // cannot fail for this process
	return time.Duration(u.Utime.Nano() + u.Stime.Nano()), float64(u.Maxrss) * 1024 / 1e6
}

// behindNAT is a member with a private, an IPv6 and an observed address.
func behindNAT(n int) wire.Contact {
	a, b, c := byte(n>>16), byte(n>>8), byte(n)
	self := wire.Contact{Node: wire.Node(1 + n), Addrs: []netip.AddrPort{
		netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, a, b, c}), 7401),
		netip.AddrPortFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 13: a, b, c}), 7401),
	}}
	return self.SeenAt(netip.AddrPortFrom(netip.AddrFrom4([4]byte{100, 64 + a, b, c}), 7401))
}

// fill has every member join, and each root refresh three times, short of the
// network: a server could not take that many handshakes before the first lapsed.
func fill(b *testing.B, s *Server) {
	for round := range 4 {
		for g := range benchGroups {
			name := fmt.Sprint("conference/room-", g)
			group, members := registry.Group{Name: name, Key: sha256.Sum256([]byte(name))}, make([]wire.Contact, benchMembers)
			for i := range members {
				if members[i] = behindNAT(g*benchMembers + i); round == 0 {
					must(s.handle(query{group, &wire.Register{Op: wire.Join, Self: members[i]}, registry.Caller{Addr: members[i].Addrs[2]}}))
				}
			}
			must(s.handle(query{group, &wire.Register{Op: wire.Refresh, Self: members[0], Sample: members[1:]}, registry.Caller{Addr: members[0].Addrs[2]}}))
		}
	}
	if held := s.Stats().Groups; held != benchGroups {
		b.Fatalf("the server holds %d groups: the machine is too busy", held)
	}
}

// BenchmarkHundredThousandGroups reports the process's peak memory, and what a
// join then costs over loopback. The callers run in the same process, so about
// half of the CPU time is theirs.
func BenchmarkHundredThousandGroups(b *testing.B) {
	s := must(Listen(Config{Listen: "127.0.0.1:0"}))
	defer s.Close()
	fill(b, s)
	endpoint := must(transport.Listen(transport.Config{Listen: "127.0.0.1:0"}))
	defer endpoint.Close()
	url, key := must(locator.Parse(fmt.Sprintf("yoid://%v/newcomers", s.Addr()))), transport.DeriveKey("newcomers", "")
	shared := locator.NewClient(endpoint)
	defer shared.Close()

	for _, connection := range []string{"new", "shared"} {
		b.Run(connection+" connection", func(b *testing.B) {
			before, _ := usage()
			var next atomic.Int64
			var callers sync.WaitGroup
			for range 16 {
				callers.Go(func() {
					for n := int(next.Add(1)); n <= b.N; n = int(next.Add(1)) {
						client := shared
						if connection == "new" {
							client = locator.NewClient(endpoint)
						}
						if _, err := client.Call(b.Context(), url, key, &wire.Register{Op: wire.Join, Self: behindNAT(n)}); err != nil {
							b.Error(err)
						}
						if client != shared {
							client.Close()
						}
					}
				})
			}
			callers.Wait()
			after, peak := usage()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "joins/s")
			b.ReportMetric(float64((after-before).Microseconds())/float64(b.N), "CPU-µs/join")
			b.ReportMetric(peak, "peak-MB")
		})
	}
}
