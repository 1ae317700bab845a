package island

import (
	"iter"
	"slices"
	"time"
)

const (
	// Five beacons in a row may be lost, and a takeover still fits in half a second.
	beaconInterval = 50 * time.Millisecond
	beaconTimeout  = 300 * time.Millisecond
	// aloneInterval applies while no other gateway is heard. A newcomer is answered at once.
	aloneInterval = 500 * time.Millisecond
	// handoverDelay is how long a standby must be the fitter one, since the same
	// news reaches two gateways at slightly different times.
	handoverDelay = 70 * time.Millisecond
	// echoTime covers what a gateway sent just before it stood down.
	echoTime = 100 * time.Millisecond
	// frozenFor is how long a Designated Member that fell silent may yet thaw.
	frozenFor = time.Hour

	acknowledgeFor = 2 * time.Second
	maxRivals      = 1024
)

// election is one gateway's part in choosing its LAN's Designated Member. It is pure.
//
// If nobody is designated, the fittest gateway takes the role. It keeps it
// until a standby is strictly fitter, so a gateway's return disturbs nothing,
// and then stands down before the other starts, so that no datagram crosses twice.
type election struct {
	self   beacon
	rivals map[uint64]*rival // kept after they fall silent, to refuse their old beacons

	listenUntil time.Time // it may not take the role before
	steppedAt   time.Time
	sentAt      time.Time
	urgent      bool      // the next beacon should not wait
	outdoneAt   time.Time // since when a standby is fitter
}

type rival struct {
	beacon
	heardAt      time.Time
	provenAt     time.Time // of its last beacon that could not be a recording
	designatedAt time.Time
}

func (r *rival) live(now time.Time) bool {
	return r.role != leaving && now.Sub(r.provenAt) < beaconTimeout
}

// restart stands down, and listens before taking the role.
func (e *election) restart(now time.Time) {
	e.setRole(standby)
	e.listenUntil, e.steppedAt, e.urgent = now.Add(beaconTimeout), now, true
}

func (e *election) setRole(r role) {
	e.urgent = e.urgent || r != e.self.role
	e.self.role, e.outdoneAt = r, time.Time{}
}

// hear takes an authentic beacon. It reports whether that shows a live gateway.
func (e *election) hear(now time.Time, b *beacon) bool {
	r := e.rivals[b.instance]
	if b.instance == e.self.instance || r != nil && b.sequence <= r.sequence {
		return false
	}
	if r == nil {
		r = new(rival)
		e.makeRoom()
		e.rivals[b.instance] = r
	}
	proven := slices.Contains(b.heard, e.self.instance)
	e.urgent = e.urgent || now.Sub(r.heardAt) > acknowledgeFor
	r.beacon, r.heardAt = *b, now
	if proven {
		r.provenAt = now
		if b.role == designated {
			r.designatedAt = now
		}
	}
	return proven
}

func (e *election) makeRoom() {
	if len(e.rivals) < maxRivals {
		return
	}
	var oldest *rival
	for _, r := range e.rivals {
		if oldest == nil || r.heardAt.Before(oldest.heardAt) {
			oldest = r
		}
	}
	delete(e.rivals, oldest.instance)
}

func (e *election) live(now time.Time) iter.Seq[*rival] {
	return func(yield func(*rival) bool) {
		for _, r := range e.rivals {
			if r.live(now) && !yield(r) {
				return
			}
		}
	}
}

func (e *election) hasCompany(now time.Time) bool {
	for range e.live(now) {
		return true
	}
	return false
}

// step decides the role, and returns a beacon if one is due.
func (e *election) step(now time.Time, own fitness) *beacon {
	// After a stall of its own, a gateway cannot tell who died and who took over.
	if stall := now.Sub(e.steppedAt); stall > beaconTimeout/2 && e.hasCompany(e.steppedAt) {
		if now.Sub(e.sentAt) >= beaconTimeout {
			e.setRole(standby)
		}
		e.listenUntil = now.Add(2 * beaconInterval)
	}
	e.steppedAt = now
	e.urgent = e.urgent || own != e.self.fitness
	e.self.fitness = own
	e.decide(now)

	e.self.heard = e.self.heard[:0]
	for instance, r := range e.rivals {
		if now.Sub(r.heardAt) < acknowledgeFor && len(e.self.heard) < maxBeaconHeard {
			e.self.heard = append(e.self.heard, instance)
		}
	}
	interval := beaconInterval
	if len(e.self.heard) == 0 && !now.Before(e.listenUntil) {
		interval = aloneInterval
	}
	if !e.urgent && now.Sub(e.sentAt) < interval {
		return nil
	}
	return e.nextBeacon(now)
}

func (e *election) nextBeacon(now time.Time) *beacon {
	e.self.sequence++
	e.sentAt, e.urgent = now, false
	return &e.self
}

func (e *election) decide(now time.Time) {
	var taken, takenByBetter, better, fitter bool
	for r := range e.live(now) {
		wins := r.fitness > e.self.fitness || r.fitness == e.self.fitness && r.instance < e.self.instance
		taken = taken || r.role == designated
		takenByBetter = takenByBetter || wins && r.role == designated
		better = better || wins
		fitter = fitter || r.fitness > e.self.fitness
	}
	switch {
	case e.self.role == standby:
		if !taken && !better && !now.Before(e.listenUntil) {
			e.setRole(designated)
		}
	case takenByBetter:
		e.setRole(standby)
	case !fitter:
		e.outdoneAt = time.Time{}
	case e.outdoneAt.IsZero():
		e.outdoneAt = now
	case now.Sub(e.outdoneAt) >= handoverDelay:
		e.setRole(standby)
	}
}
