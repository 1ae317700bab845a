package yoid_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

const composed, decomposed = "caf\u00e9", "cafe\u0301"

var (
	secondServerAddr = netip.MustParseAddrPort("10.9.0.2:7400")
	twoServerURLs    = []string{"yoid://10.0.0.1,10.9.0.2/test", "yoid://10.9.0.2,10.0.0.1/test"}
)

// serveApart starts a server that knows nothing of the world's own.
func (w *world) serveApart() (stop func()) {
	conn, err := w.wires.Listen(secondServerAddr)
	w.must(err)
	server, err := rendezvous.Listen(rendezvous.Config{Conn: conn})
	w.must(err)
	stop = func() { conn.Close(); server.Close() }
	w.Cleanup(stop)
	return stop
}

// splitByParity puts hosts with odd and even addresses, and so the two servers, far apart.
func (w *world) splitByParity() {
	w.wires.SetPath(func(from, to netip.AddrPort) memnet.Path {
		return memnet.Path{Delay: time.Millisecond + time.Duration((from.Addr().As4()[3]^to.Addr().As4()[3])&1)*wan}
	})
}

// enterWith joins the members one by one, or all at once, and wants one tree straight away.
func (w *world) enterWith(members []*member, atOnce bool, settings func(i int) (string, yoid.GroupConfig)) {
	w.Helper()
	errs := make([]error, len(members))
	var joining sync.WaitGroup
	for i, m := range members {
		url, cfg := settings(i)
		if joining.Go(func() { m.Group, errs[i] = m.peer.Join(w.ctx, url, cfg) }); !atOnce {
			joining.Wait()
		}
	}
	joining.Wait()
	w.must(errors.Join(errs...))
	w.must(oneTree(members))
}

func TestServersThatAreNoClusterMakeOneGroup(t *testing.T) {
	for _, sites := range []string{"oo", "oooooo", "ppp"} {
		for _, atOnce := range []bool{false, true} {
			t.Run(fmt.Sprint(sites, atOnce), func(t *testing.T) {
				run(t, lan, func(w *world) {
					w.serveApart()
					w.splitByParity()
					members := w.sites(sites)
					w.enterWith(members, atOnce, func(i int) (string, yoid.GroupConfig) { return twoServerURLs[i%2], yoid.GroupConfig{} })
					w.wantExchange(members)
				})
			})
		}
	}
}

func TestAJobIsHeardWhileOneServerKnowsTheGroup(t *testing.T) {
	run(t, lan, func(w *world) {
		w.splitByParity()
		listener := w.sites("o")
		w.enterWith(listener, false, func(int) (string, yoid.GroupConfig) { return twoServerURLs[0], yoid.GroupConfig{} })
		jobs := func() {
			w.Helper()
			for _, m := range w.sites("oo") {
				publisher, err := m.peer.Publisher(w.ctx, twoServerURLs[1], yoid.GroupConfig{})
				w.must(err)
				w.must(errors.Join(publisher.Send(w.ctx, nil), publisher.Close()))
				w.receive(listener[0])
				group, err := m.peer.Join(w.ctx, twoServerURLs[1], yoid.GroupConfig{})
				w.must(err)
				w.must(errors.Join(group.Send(w.ctx, nil), group.Leave(w.ctx)))
				w.receive(listener[0])
			}
		}
		jobs()
		time.Sleep(2 * time.Second)
		w.serveApart()
		jobs()
		time.Sleep(11 * time.Second)
		w.StopRendezvous()
		jobs()
		w.StartRendezvous()
		jobs()
	})
}

func TestAllFormsOfANameAndSecretMakeOneGroup(t *testing.T) {
	forms := []string{composed, decomposed}
	for _, sites := range []string{"oooo", "pppp"} {
		for _, atOnce := range []bool{false, true} {
			t.Run(fmt.Sprint(sites, atOnce), func(t *testing.T) {
				run(t, wan, func(w *world) {
					members := w.sites(sites)
					w.enterWith(members, atOnce, func(i int) (string, yoid.GroupConfig) {
						return w.URL(forms[i%2]), yoid.GroupConfig{Secret: forms[1-i/2], Signed: true}
					})
					w.wantExchange(members)
					for _, m := range members {
						keys := m.ExportKeys("label")
						if keys[0] != m.ExportKey("label") || !slices.Contains(keys, members[1].ExportKey("label")) {
							w.Errorf("%v shares no exported key", m.addr)
						}
					}
					if _, err := members[0].peer.Join(w.ctx, w.URL(decomposed), yoid.GroupConfig{Secret: composed, Signed: true}); err == nil {
						w.Error("a peer joined one group in two forms")
					}
					if _, err := w.sites("o")[0].peer.Join(w.ctx, w.URL(decomposed), yoid.GroupConfig{}); !errors.Is(err, yoid.ErrDenied) {
						w.Errorf("without the secret: %v", err)
					}
				})
			})
		}
	}
}
