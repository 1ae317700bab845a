package sim

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
)

// garbler plays a faulty peer. It records the frames of a run, and hands them
// out again, altered, to the wrong members at the wrong times.
type garbler struct {
	*Sim
	*rand.Rand
	kinds []reflect.Type
	seen  map[reflect.Type][][]byte
}

const garbledHosts = 9

func (g *garbler) record(f wire.Frame) {
	kind := reflect.TypeOf(f)
	if g.seen[kind] == nil {
		g.kinds = append(g.kinds, kind)
	}
	g.seen[kind] = append(g.seen[kind], wire.Append(nil, f))
}

func decode(b []byte) wire.Frame {
	f, _ := wire.NewDecoder(bytes.NewReader(b), 0).Next()
	return f
}

// alter changes some fields. Small numbers are the members' nodes.
func (g *garbler) alter(v reflect.Value) {
	switch hit := g.IntN(5) == 0; {
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() {
				g.alter(v.Field(i))
			}
		}
	case hit && g.IntN(3) == 0:
		v.SetZero()
	case v.Kind() == reflect.Pointer && !v.IsNil():
		g.alter(v.Elem())
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() != reflect.Uint8:
		if hit {
			v.Set(reflect.AppendSlice(v, v))
		}
		for i := range v.Len() {
			g.alter(v.Index(i))
		}
	case !hit:
	case v.Kind() == reflect.Bool:
		v.SetBool(!v.Bool())
	case v.CanUint():
		v.SetUint([]uint64{g.Uint64N(garbledHosts), g.Uint64N(garbledHosts), 1<<64 - 1, g.Uint64() >> g.IntN(64)}[g.IntN(4)])
	case v.CanInt():
		v.SetInt(int64(g.Uint64()) >> g.IntN(64))
	}
}

func (g *garbler) strike(m *Member) {
	samples := g.seen[g.kinds[g.IntN(len(g.kinds))]]
	f := decode(samples[g.IntN(len(samples))])
	if f == nil {
		return
	}
	g.alter(reflect.ValueOf(f).Elem())
	if attach, ok := f.(*wire.Attach); ok && g.IntN(2) == 0 {
		attach.To = m.Node
	}
	if f = decode(wire.Append(nil, f)); f == nil {
		return // the codec stops this one
	}
	if links := slices.Sorted(maps.Keys(m.driver.links)); len(links) == 0 || g.IntN(6) == 0 {
		m.driver.engine.HandlePacket(g.now, address(g.IntN(garbledHosts)), f)
	} else if e := m.driver.links[links[g.IntN(len(links))]]; e.flight >= len(flights) {
		m.driver.engine.HandleFrame(g.now, e.link, f)
	}
	m.driver.settle()
}

func (g *garbler) act() {
	host := g.IntN(garbledHosts)
	switch m, dice := g.Member(host), g.IntN(60); {
	case m == nil:
		g.Start(host)
	case dice == 0:
		m.Crash()
	case dice == 1:
		m.Leave()
	case dice == 2:
		m.Census(func([]wire.Member) {})
	case dice == 3:
		m.Flush(func(bool) {})
	case dice == 4:
		m.Subscribe("channel", g.IntN(2) == 0)
	case dice < 15:
		m.Publish(make([]byte, g.IntN(2)*g.IntN(2*wire.MaxPayload)))
	default:
		g.strike(m)
	}
}

// Members trust each other, so a faulty one may cost the group its guarantees.
// But nothing that passes the codec may make an engine panic or spin.
func FuzzFaultyPeer(f *testing.F) {
	for seed := range uint64(100) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		g := &garbler{Rand: rand.New(rand.NewPCG(seed, 0)), seen: map[reflect.Type][][]byte{}}
		someone := wire.Contact{Node: 2}
		for _, rare := range []wire.Frame{
			&wire.Handover{}, &wire.Redirect{To: &someone}, &wire.Gap{}, &wire.Refuse{}, &wire.Hint{Member: someone},
			&wire.Short{Floors: []wire.Mark{{Origin: wire.Origin{Node: 3}, Index: 9}}}, &wire.Moved{Self: someone},
			&wire.Knock{From: someone}, &wire.Trial{Every: 1}, &wire.Sample{}, &wire.Lossprint{},
		} {
			g.record(rare)
		}
		stays := make([]int, garbledHosts)
		g.Sim = New(Config{
			Network: NewPlane(garbledHosts, 20*time.Millisecond, seed), Seed: seed,
			Configure: func(host int, cfg *engine.Config) {
				cfg.Self.Node, cfg.MaxNeighbors, cfg.RetainBytes = wire.Node(1+host+stays[host]*garbledHosts), 2+host%3, 1<<20
				stays[host]++
			},
			OnDelivery: func(*Member, flood.Delivery) {},
			OnFrame: func(_ int, _ *Member, f wire.Frame) {
				if len(g.seen[reflect.TypeOf(f)]) < 30 {
					g.record(f)
				}
			},
		})
		const length, limit = 8 * time.Second, 300_000
		for range 500 {
			g.At(time.Duration(g.Int64N(int64(length))), g.act)
		}
		for g.Step(length + 2*time.Second) {
			if g.Steps() > limit {
				t.Fatalf("%d steps by %v", limit, g.Now())
			}
		}
	})
}
