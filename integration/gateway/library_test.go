//go:build linux

package gateway_test

import (
	"context"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/island"
	"github.com/yoidnet/overlay/yoid"
)

// insideLab marks a copy of the test program that runs on one of the lab's
// hosts. Package island opens sockets from goroutines, which netlab cannot move.
const insideLab = "YOID_TEST_INSIDE_LAB"

func TestLibrary(t *testing.T) {
	if os.Getenv(insideLab) != "" {
		useLibrary(t)
		return
	}
	w := newWorld(t)
	a, b := w.site(), w.site()
	b.gateway("239.0.0.0/8")
	a.gateway("239.0.0.0/8")
	a.gatewayHost().Start(yoidpeer, "gateway", groupURL+"-2", "--open", "--name", "stranger", "--interface", "lan0", "--bridge", group6).WaitFor("joined")
	a.app.sender(group).stream("")
	b.app.listen(group)
	a.app.listen("239.9.9.9:5000")

	self := exec.Command(os.Args[0], "-test.run", "^TestLibrary$")
	self.Env = append(os.Environ(), insideLab+"=1")
	if status := a.gatewayHost().StartCommand(self).Wait(); status != 0 {
		t.Fail()
	}
}

func useLibrary(t *testing.T) {
	defer goleak.VerifyNone(t)
	peer, err := yoid.NewPeer(yoid.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer peer.Close()
	joined, err := peer.Join(t.Context(), groupURL, yoid.GroupConfig{Secret: "s3"})
	if err != nil {
		t.Fatal(err)
	}

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	survey, err := island.Listen(ctx, "lan0", joined)
	if err != nil || survey.Unheard != nil ||
		len(survey.Gateways) != 1 || !survey.Gateways[0].Designated || survey.Gateways[0].Name != "gateway-1-2" ||
		len(survey.Strangers) != 1 || survey.Strangers[0].Name != "stranger" ||
		len(survey.Flows) != 1 || survey.Flows[0].Dest.String() != group || survey.Flows[0].TTL != 1 {
		t.Errorf("heard %+v, %v", survey, err)
	}

	g, err := island.Start(peer, joined, island.Config{Interface: "lan0", Bridges: []string{"mdns", "239.1.0.0/16", "239.9.0.0/16"}})
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	if s := g.Status(); s.State != island.Standby || len(s.Gateways) != 2 || !s.Gateways[1].Designated || len(s.Bridges) != 3 {
		t.Errorf("the status is %+v", s)
	}
	netlab.Eventually(t, "the standby to know the LAN's listener", func() bool {
		return slices.Equal(g.Status().Bridges[2].Groups, []netip.Addr{netip.MustParseAddr("239.9.9.9")})
	})
}
