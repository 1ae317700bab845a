package island

import (
	"slices"
	"testing"

	"github.com/yoidnet/overlay/island/internal/lan"
	"github.com/yoidnet/overlay/yoid"
)

func TestGatewaysWithOneKeyInCommonHearEachOther(t *testing.T) {
	ring := beaconKeys{{1}, {2}}
	hears := func(listener, speaker beaconKeys) bool {
		return slices.ContainsFunc(speaker.seal(&beacon{}), func(data []byte) bool {
			_, authentic := listener.open(data)
			return authentic
		})
	}
	if single := ring[1:]; !hears(ring, single) || !hears(single, ring) || hears(beaconKeys{{3}}, ring) || hears(nil, beaconKeys{{}}) {
		t.Error("wrong verdict")
	}

	s := &surveyor{keys: ring[1:], gateways: map[bool]map[yoid.ID]Member{true: {}, false: {}}}
	for _, data := range ring.seal(&beacon{}) {
		s.hearBeacons([]lan.Packet{{Data: data}}, 0)
	}
	if got := s.result(); len(got.Gateways) != 1 || len(got.Strangers) != 0 {
		t.Errorf("got %+v", got)
	}
}
