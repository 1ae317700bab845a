package testbed

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/transport"
)

const (
	// maxPendingOrders bounds the batches that wait for their time.
	maxPendingOrders = 1 << 14
	// maxReportEntries keeps a report within what the decoder and Send take.
	maxReportEntries = 50_000
)

var errBadOrder = errors.New("the coordinator gave an order that no scenario can hold")

// stage is one run on one agent.
type stage struct {
	*agent
	run     uint64
	work    experiment.Workload
	group   locator.URL
	sockets map[int]*socket
	prober  *prober
	orders  chan []experiment.Order
	began   time.Duration // by the coordinator's clock; zero until then

	ctx, sending context.Context
	cancel, halt context.CancelFunc
	workers      sync.WaitGroup

	pathMu       sync.RWMutex
	memberAt     map[netip.AddrPort]int
	sides        map[int]int
	noRendezvous bool

	reportMu sync.Mutex // keeps the reports in order
	mu       sync.Mutex // guards what follows, and each stay's log
	stays    []*stay    // those that may have more to report
	senders  int
	late     time.Duration
}

// newStage opens the sockets, and tells the coordinator their addresses.
func newStage(a *agent, p *prepare) (*stage, error) {
	if err := p.Workload.Check(); err != nil {
		return nil, err
	}
	for member, delays := range p.Members {
		if member < 0 || member >= len(p.Workload.Sends) || len(delays) != len(p.Workload.Sends) {
			return nil, errBadOrder
		}
	}
	conn, err := a.open()
	if err != nil {
		return nil, err
	}
	s := &stage{
		agent: a, run: p.Run, work: p.Workload, group: a.groupURL(fmt.Sprintf("yoidlab-run-%016x", p.Run)),
		sockets: map[int]*socket{}, prober: &prober{conn: conn, run: p.Run, clock: a.clock},
		orders: make(chan []experiment.Order, maxPendingOrders),
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.sending, s.halt = context.WithCancel(s.ctx)
	s.workers.Go(s.prober.serve)
	answer := &ready{Probe: a.addresses(addrPort(conn.LocalAddr())), Members: map[int][]netip.AddrPort{}}
	for member, delays := range p.Members {
		if conn, err = a.open(); err != nil {
			s.close(false)
			return nil, err
		}
		s.sockets[member] = newSocket(conn, func(to netip.AddrPort) (time.Duration, bool) { return s.path(member, delays, to) })
		s.workers.Go(s.sockets[member].serve)
		answer.Members[member] = a.addresses(addrPort(conn.LocalAddr()))
	}
	s.workers.Go(func() {
		transport.DeriveKey(s.group.Name, a.Secret) // or the first member would join late
		s.tell(message{Ready: answer})
	})
	return s, nil
}

// tell fails only with the line, which the agent's own loop notices.
func (s *stage) tell(m message) { _ = send(s.ctx, s.line, m) }

func (s *stage) path(from int, delays []time.Duration, addr netip.AddrPort) (time.Duration, bool) {
	s.pathMu.RLock()
	defer s.pathMu.RUnlock()
	to, known := s.memberAt[addr]
	if !known {
		return 0, !s.noRendezvous || !slices.Contains(s.servers, addr)
	}
	return delays[to] + time.Duration(float64(delays[to])*s.work.Jitter*rand.Float64()), s.sides[from] == s.sides[to]
}

func (s *stage) handle(m *message) error {
	switch {
	case m.Survey != nil:
		return s.survey(m.Survey)
	case m.Begin != nil && s.began == 0 && *m.Begin != 0:
		s.began = *m.Begin
		s.workers.Go(s.followOrders)
		s.workers.Go(func() {
			s.sleepUntil(s.sending, s.work.Duration)
			s.halt()
		})
		s.workers.Go(func() {
			for sleep(s.ctx, beat) {
				s.report(s.ctx)
			}
		})
	case m.Halt:
		s.halt()
	case m.Orders != nil && len(s.orders) == cap(s.orders):
		return errBadOrder
	case m.Orders != nil:
		s.orders <- m.Orders
	}
	return nil
}

func (s *stage) survey(others *survey) error {
	tooMany := func(addrs []netip.AddrPort) bool { return len(addrs) > 2 }
	if len(others.Members) != len(s.work.Sends) || len(others.Probes) == 0 || len(others.Probes) > MaxAgents || slices.ContainsFunc(others.Probes, tooMany) {
		return errBadOrder
	}
	s.pathMu.Lock()
	defer s.pathMu.Unlock()
	s.memberAt = map[netip.AddrPort]int{}
	for member, addrs := range others.Members {
		for _, addr := range addrs {
			s.memberAt[addr] = member
		}
	}
	s.workers.Go(func() { s.tell(message{Surveyed: s.prober.measure(s.ctx, others.Probes)}) })
	return nil
}

// now is the time in the run, and stamp the same by this agent's own clock: the
// coordinator corrects it by a later, and so better, estimate.
func (s *stage) now() time.Duration   { return s.coordinatorTime() - s.began }
func (s *stage) stamp() time.Duration { return s.clock() - s.began }

// sleepUntil looks at the clock again each second, since the clocks drift.
func (s *stage) sleepUntil(ctx context.Context, at time.Duration) bool {
	for s.now() < at && sleep(ctx, min(at-s.now(), time.Second)) {
	}
	return ctx.Err() == nil
}

func (s *stage) followOrders() {
	current := map[int]*stay{}
	for {
		select {
		case <-s.ctx.Done():
			return
		case orders := <-s.orders:
			for _, order := range orders {
				if !s.sleepUntil(s.sending, order.At) && s.now() < order.At {
					continue // halted
				}
				s.locked(func() { s.late = max(s.late, s.now()-order.At) })
				s.perform(order, current)
			}
		}
	}
}

func (s *stage) perform(o experiment.Order, current map[int]*stay) {
	switch socket, st := s.sockets[o.Member], current[o.Member]; {
	case o.Do == experiment.SetSides || o.Do == experiment.StopRendezvous || o.Do == experiment.StartRendezvous:
		s.changePaths(o)
	case socket == nil: // another agent's
	case o.Do == experiment.SetAccess:
		socket.change(func() { socket.access = o.Access })
	case o.Do == experiment.Pause || o.Do == experiment.Resume:
		socket.change(func() { socket.paused = o.Do == experiment.Pause })
	case o.Do == experiment.Start:
		if st != nil {
			st.crash() // it may still be leaving
		}
		current[o.Member] = s.start(o.Member)
	case st == nil:
	case o.Do == experiment.Leave:
		socket.change(func() { socket.paused = false })
		st.leave()
	case o.Do == experiment.Crash:
		st.crash()
	}
}

func (s *stage) changePaths(o experiment.Order) {
	s.pathMu.Lock()
	defer s.pathMu.Unlock()
	if o.Do != experiment.SetSides {
		s.noRendezvous = o.Do == experiment.StopRendezvous
		return
	}
	s.sides = map[int]int{}
	for i, side := range o.Sides {
		for _, member := range side {
			s.sides[member] = i + 1
		}
	}
}

func (s *stage) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// report sends all that the members have logged, in as many parts as it takes.
func (s *stage) report(ctx context.Context) {
	s.reportMu.Lock()
	defer s.reportMu.Unlock()
	for more := true; more; {
		r := &report{Run: s.run}
		s.locked(func() {
			room := maxReportEntries
			s.stays = slices.DeleteFunc(s.stays, func(st *stay) bool {
				log := st.takeLog(room)
				r.Stays, room = append(r.Stays, log), room-len(log.Read)
				return st.over && len(st.log.Read) == 0
			})
			more = room == 0
			r.Until, r.Late, r.Quiet = s.stamp(), s.late, s.sending.Err() != nil && s.senders == 0
		})
		if send(ctx, s.line, message{Report: r}) != nil {
			return
		}
	}
}

// close ends every member. After a run that ends early it first hands in the rest.
func (s *stage) close(early bool) {
	if early && s.began != 0 {
		ctx, cancel := context.WithTimeout(context.Background(), farewell)
		defer cancel()
		defer context.AfterFunc(ctx, s.cancel)() // frees a report that is stuck
		s.report(ctx)
	}
	for _, socket := range s.sockets {
		socket.close()
	}
	_ = s.prober.conn.Close()
	s.cancel()
	s.workers.Wait()
}
