package transport

import (
	"flag"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"
)

var studySeeds = flag.Uint64("study", 0, "measure lanes on many paths, with so many seeds each, for docs/paths.md")

// study logs the result of each seed, in rising order.
func study(t *testing.T, name string, round func(w world, seed uint64) float64) {
	t.Run(name, func(t *testing.T) {
		var results []float64
		for seed := range *studySeeds {
			simulate(t, func(w world) { results = append(results, round(w, seed)) })
		}
		slices.Sort(results)
		t.Logf("%s: %.1f", name, results)
	})
}

// speed is in Mbit/s, from the 50th round trip or the fifth second on, for twice as long.
func speed(w world, r road, seed uint64, maxLanes int) float64 {
	out, in := w.pair(r, seed, maxLanes).link()
	f, warmUp := saturate(w.T, out, in), max(5*time.Second, 50*r.rtt)
	time.Sleep(warmUp)
	return rates(2*warmUp, f)[0]
}

// shares is a link's rate over the mean rate of Reno flows that had filled the path before it came.
func shares(w world, r road, seed uint64, renos int) float64 {
	p := w.pair(r, seed, 0)
	flows := make([]*flow, renos)
	for i := range flows {
		flows[i] = p.reno()
	}
	time.Sleep(2*time.Second + time.Duration(seed)*137*ms)
	out, in := p.link()
	flows = append(flows, saturate(w.T, out, in))
	time.Sleep(5 * time.Second)
	mbps, sum := rates(20*time.Second, flows...), 0.0
	for _, m := range mbps[:renos] {
		sum += m
	}
	return mbps[renos] / sum * float64(renos)
}

// unevenness is the ratio of two links' rates, of which one began later.
func unevenness(w world, r road, seed uint64) float64 {
	p := w.pair(r, seed, 0)
	var flows []*flow
	for range 2 {
		out, in := p.link()
		flows = append(flows, saturate(w.T, out, in))
		time.Sleep(5 * time.Second)
	}
	mbps := rates(20*time.Second, flows...)
	return slices.Max(mbps) / slices.Min(mbps)
}

func TestStudyOfLanes(t *testing.T) {
	if *studySeeds == 0 {
		t.Skip("takes minutes: ask for it with -study 10")
	}
	for name, r := range map[string]road{
		"clean":   {mbps: 20, rtt: 100 * ms, buffer: 100 * ms},
		"0.1%":    {mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.001},
		"1%":      {mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.01},
		"3%":      {mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.03},
		"15%":     {mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.15},
		"bursts":  {mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.02, burst: 4},
		"jitter":  {mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.01, jitter: 4 * ms},
		"policer": {mbps: 10, rtt: 40 * ms, buffer: 20 * ms, policed: true},
		"1ms":     {mbps: 20, rtt: ms, buffer: 20 * ms, loss: 0.01},
		"10ms":    {mbps: 20, rtt: 10 * ms, buffer: 20 * ms, loss: 0.03},
		"40ms":    {mbps: 20, rtt: 40 * ms, buffer: 40 * ms, loss: 0.01},
		"600ms":   {mbps: 5, rtt: 600 * ms, buffer: 300 * ms, loss: 0.01},
	} {
		study(t, "one/"+name, func(w world, seed uint64) float64 { return speed(w, r, seed, 1) })
		study(t, "speed/"+name, func(w world, seed uint64) float64 { return speed(w, r, seed, 0) })
	}
	study(t, "steps", func(w world, seed uint64) float64 {
		r := road{mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.01}
		p := w.pair(r, seed, 0)
		out, in := p.link()
		f, thin := saturate(w.T, out, in), r
		time.Sleep(5 * time.Second)
		thin.mbps = 2
		p.set(thin)
		w.Logf("%.1f Mbit/s of 2", rates(10*time.Second, f)[0])
		p.set(r)
		time.Sleep(5 * time.Second)
		return rates(10*time.Second, f)[0]
	})
	for _, loss := range []float64{0.01, 0.03} {
		study(t, fmt.Sprintf("datagrams/%v%%", 100*loss), func(w world, seed uint64) float64 {
			out, in := w.pair(road{mbps: 100, rtt: 40 * ms, buffer: 40 * ms, loss: loss}, seed, 0).link()
			percent, delays := cast(w.T, out, in, 5, 5*time.Second, 15*time.Second)
			w.Logf("%d lanes, delay p50 %v, p99 %v, size %d", out.Stats().Lanes, delays[len(delays)/2], delays[len(delays)*99/100], out.MaxDatagram())
			return percent
		})
	}
	for _, buffer := range []time.Duration{40 * ms, 10 * ms, 3 * ms} {
		r := road{mbps: 20, rtt: 40 * ms, buffer: buffer}
		for _, renos := range []int{1, 8, 32} {
			study(t, fmt.Sprintf("shares/%v,%d", buffer, renos), func(w world, seed uint64) float64 { return shares(w, r, seed, renos) })
		}
	}
	for name, r := range map[string]road{
		"1%":  {mbps: 20, rtt: 100 * ms, buffer: 100 * ms, loss: 0.01},
		"3ms": {mbps: 20, rtt: 40 * ms, buffer: 3 * ms},
	} {
		study(t, "two/"+name, func(w world, seed uint64) float64 { return unevenness(w, r, seed) })
	}
}

// BenchmarkLoopback shows what a link that needs no lanes pays for being able to have them.
func BenchmarkLoopback(b *testing.B) {
	for _, maxLanes := range []int{1, 32} {
		b.Run(fmt.Sprint("MaxLanes=", maxLanes), func(b *testing.B) {
			var ends [2]*member
			for i := range ends {
				e := must(Listen(Config{Listen: "127.0.0.1:0", MaxLanes: maxLanes}))
				defer e.Close()
				ends[i] = join(e, groupKey)
			}
			out, in := must(ends[0].port.Dial(b.Context(), at(ends[1].Endpoint))), <-ends[1].links
			go func() { _, _ = io.Copy(io.Discard, in.Data()) }()
			chunk := make([]byte, 60<<10)
			b.SetBytes(int64(len(chunk)))
			for b.Loop() {
				must(out.Data().Write(chunk))
			}
			b.ReportMetric(float64(out.Stats().Lanes), "lanes")
		})
	}
}
