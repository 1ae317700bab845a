package yoidtest_test

import (
	"context"
	"encoding/binary"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

// trial is one sender and one reader, in the terms that both networks have.
type trial struct {
	oneWay time.Duration
	rate   int           // of the sender's uplink, in bit/s
	loss   float64       // each way
	length time.Duration // of each measurement
}

const (
	trialQueue  = 100 * ms
	messageSize = 4000
	// The link comes up on a perfect path, and the load has a warm-up before it is measured.
	settle, warmUp = 5 * time.Second, 5 * time.Second
)

// meter measures messages that carry the time at which they were sent.
type meter struct {
	from, to time.Duration
	delays   []time.Duration // of those that arrived between these
}

func (tr trial) meter() *meter { return &meter{from: settle + warmUp, to: settle + warmUp + tr.length} }

func stamped(now time.Duration) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, messageSize), uint64(now))[:messageSize]
}

func (m *meter) read(now time.Duration, message []byte) {
	if m.from <= now && now < m.to {
		m.delays = append(m.delays, now-time.Duration(binary.BigEndian.Uint64(message)))
	}
}

func (m *meter) goodput() float64 {
	return float64(len(m.delays)*messageSize*8) / (m.to - m.from).Seconds()
}

func (m *meter) meanDelay() float64 {
	var sum time.Duration
	for _, d := range m.delays {
		sum += d
	}
	return sum.Seconds() / float64(len(m.delays))
}

func (m *meter) p95Delay() float64 {
	if len(m.delays) == 0 {
		return math.NaN()
	}
	slices.Sort(m.delays)
	return m.delays[len(m.delays)*95/100].Seconds()
}

// simulated sends a message at each interval, or with none as fast as it can.
func (tr trial) simulated(interval time.Duration) *meter {
	m := tr.meter()
	var s *sim.Sim
	s = sim.New(sim.Config{
		Network: sim.Plane{{0, 0}, {0, float64(tr.oneWay)}}, Seed: 1,
		OnDelivery: func(_ *sim.Member, d flood.Delivery) {
			for message, rest, ok := wire.CutMessage(d.Batch); ok; message, rest, ok = wire.CutMessage(rest) {
				m.read(s.Now(), message)
			}
		},
	})
	s.Start(0)
	sender := s.Start(1)
	s.Run(settle)
	s.SetAccess(1, sim.Access{Up: int64(tr.rate), Queue: trialQueue, Loss: tr.loss})
	var send func()
	send = func() {
		if sender.Publish(stamped(s.Now())) {
			s.After(interval, send)
		} else {
			sender.WhenReady(send)
		}
	}
	send()
	s.Run(m.to - settle)
	return m
}

// real is simulated on QUIC.
func (tr trial) real(t *testing.T, interval time.Duration) *meter {
	m := tr.meter()
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), m.to)
		defer cancel()
		network := yoidtest.New(t, yoidtest.Conditions{Delay: tr.oneWay})
		host, cfg := network.NewHost(), yoid.Config{MaxLanes: 1}
		reader, sender := join(t, network, network.NewHost(), cfg), join(t, network, host, cfg)
		time.Sleep(settle - time.Since(start))
		host.SetRate(tr.rate, 0)
		host.SetQueue(trialQueue)
		host.SetConditions(yoidtest.Conditions{Loss: tr.loss})
		var sending sync.WaitGroup
		defer sending.Wait()
		sending.Go(func() {
			for sender.Send(ctx, stamped(time.Since(start))) == nil {
				time.Sleep(interval)
			}
		})
		for {
			message, err := reader.Receive(ctx)
			if err != nil {
				if ctx.Err() == nil {
					t.Error(err)
				}
				return
			}
			m.read(time.Since(start), message.Data)
		}
	})
	return m
}

// The thin path's queue is shorter than a message, which so loses its tail. The long
// one's is shorter than a first window, which only a paced sender gets through.
func TestSimulatorIsWithinAQuarterOfTheRealStack(t *testing.T) {
	for name, tr := range map[string]trial{
		"clean":   {oneWay: 10 * ms, rate: 5e6, length: 5 * time.Second},
		"thin":    {oneWay: 20 * ms, rate: 256e3, length: time.Minute},
		"long":    {oneWay: 300 * ms, rate: 2e6, length: 30 * time.Second},
		"lossy":   {oneWay: 50 * ms, rate: 10e6, loss: 0.01, length: time.Minute},
		"lossier": {oneWay: 20 * ms, rate: 10e6, loss: 0.05, length: 30 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			compare := func(what string, simulated, real float64) {
				ratio := simulated / real
				if t.Logf("%s: %.4g simulated, %.4g real, ratio %.2f", what, simulated, real, ratio); !(ratio >= 0.75 && ratio <= 1.25) {
					t.Fail()
				}
			}
			simulated, real := tr.simulated(0), tr.real(t, 0)
			compare("Mbit/s", simulated.goodput()/1e6, real.goodput()/1e6)
			// This is mostly the sender's backlog, to which Send adds by gathering batches.
			t.Logf("saturated delay: %.4g simulated, %.4g real", simulated.meanDelay(), real.meanDelay())
			// Delay says more under a load that the path can carry: a third of its goodput.
			interval := time.Duration(3 * messageSize * 8 / simulated.goodput() * float64(time.Second))
			simulated, real = tr.simulated(interval), tr.real(t, interval)
			compare("mean delay", simulated.meanDelay(), real.meanDelay())
			// Under loss a percentile jumps by a whole retransmission from run to run.
			t.Logf("p95 delay: %.4g simulated, %.4g real", simulated.p95Delay(), real.p95Delay())
		})
	}
}
