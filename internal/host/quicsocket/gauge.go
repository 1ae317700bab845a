package quicsocket

import (
	"context"
	"crypto/rand"
	"net/netip"
	"slices"
	"time"
)

// A socket answers a padded gauge with its header alone, so that another
// can find the largest packet that gets there. The header is the marker,
// a random tag and the index of the size.
const (
	gaugeMarker = 0x02
	echoMarker  = 0x03
	gaugeHeader = 1 + len(gaugeTag{}) + 1
)

type gaugeTag [8]byte

// Gauge sends one packet of each size, which must rise, and returns the index of
// the largest that was echoed, or -1.
func (s *Socket) Gauge(ctx context.Context, to netip.AddrPort, sizes []int, patience time.Duration) int {
	var tag gaugeTag
	_, _ = rand.Read(tag[:]) // never fails
	echoes := make(chan byte, len(sizes))
	s.gauges.Store(tag, echoes)
	defer s.gauges.Delete(tag)

	for i, size := range slices.Backward(sizes) { // a full queue then drops the small ones
		gauge := make([]byte, size)
		gauge[0], gauge[gaugeHeader-1] = gaugeMarker, byte(i)
		copy(gauge[1:], tag[:])
		s.writeTo(to, gauge)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	best := -1
	for best < len(sizes)-1 && ctx.Err() == nil {
		select {
		case i := <-echoes:
			if int(i) < len(sizes) {
				best = max(best, int(i))
			}
		case <-ctx.Done():
		}
	}
	return best
}

func isGaugeOrEcho(b []byte) bool {
	return len(b) > 1000 && b[0] == gaugeMarker || len(b) == gaugeHeader && b[0] == echoMarker
}

// receiveGauge takes the header of a gauge, or an echo.
func (s *Socket) receiveGauge(from netip.AddrPort, header []byte) {
	if header[0] == gaugeMarker {
		header[0] = echoMarker
		s.writeTo(from, header)
		return
	}
	waiting, _ := s.gauges.Load(gaugeTag(header[1:]))
	echoes, _ := waiting.(chan byte)
	select {
	case echoes <- header[gaugeHeader-1]:
	default:
	}
}
