package report

import (
	"gonum.org/v1/plot/plotter"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

func cdf(title, xLabel string, lines ...line) chart {
	c := chart{title: title, xLabel: xLabel, yLabel: "% at or below", lines: lines}
	// Outliers would squeeze the rest against the axis.
	const shownPercentile = 99
	for _, l := range lines {
		if len(l.points) > shownPercentile {
			c.xMax = max(c.xMax, 1.05*l.points[shownPercentile].X)
		}
	}
	return c
}

func quantileLine(name string, quantiles []float64) line {
	l := line{name: name}
	for i, value := range quantiles {
		l.points = append(l.points, plotter.XY{X: value, Y: 100 * float64(i) / float64(max(len(quantiles)-1, 1))})
	}
	return l
}

func delayCharts(r *experiment.Result) []chart {
	q, of := r.Quantiles, quantileLine
	return []chart{
		cdf("Delay from sender to receiver", "ms, one way", of("along the tree", q.TreeMs), of("direct", q.DirectMs), of("as delivered", q.DeliveryMs)),
		cdf("Tree delay over direct delay, by pair", "ratio", of("", q.Ratio)),
	}
}

func overTime(title, yLabel string, faults []experiment.Span, lines ...line) chart {
	c := chart{title: title, xLabel: "seconds", yLabel: yLabel, lines: lines, faults: faults}
	for _, l := range lines {
		if len(l.points) > 0 {
			c.xMax = max(c.xMax, l.points[len(l.points)-1].X)
		}
	}
	return c
}

type sample = experiment.Sample

// A sample without traffic or without a tree has no value, rather than zero.
func stretch(s sample) (float64, bool)   { return positive(s.Stretch) }
func meanDelay(s sample) (float64, bool) { return s.DeliveryMs, s.Delivered > 0 }
func upload(s sample) (float64, bool)    { return positive(s.UploadBitsPerS / 1000) }

func timeLine(name string, r *experiment.Result, value func(sample) (float64, bool)) line {
	l := line{name: name}
	for _, s := range r.Timeline {
		if y, ok := value(s); ok {
			l.points = append(l.points, plotter.XY{X: s.TimeS, Y: y})
		}
	}
	return l
}

func deliveryRate(name string, r *experiment.Result) line {
	before := 0.0
	return timeLine(name, r, func(s sample) (float64, bool) {
		period := s.TimeS - before
		before = s.TimeS
		return float64(s.Delivered) / period, period > 0
	})
}

func timeCharts(r *experiment.Result) []chart {
	of := func(name string, value func(sample) (float64, bool)) line { return timeLine(name, r, value) }
	stretchChart := overTime("Stretch", "tree over direct", r.Faults, of("", stretch))
	stretchChart.yMin = 1
	return []chart{
		stretchChart,
		overTime("Delivery delay", "ms", r.Faults,
			of("mean", meanDelay),
			of("worst", func(s sample) (float64, bool) { return s.DeliveryMaxMs, s.Delivered > 0 })),
		overTime("Deliveries", "per second", r.Faults, deliveryRate("", r)),
		overTime("Members and switches", "count", r.Faults,
			of("members", func(s sample) (float64, bool) { return float64(s.Members), true }),
			of("switches so far", func(s sample) (float64, bool) { return float64(s.Switches), true }),
			of("members outside the tree", func(s sample) (float64, bool) { return float64(s.Members - s.InTree), true })),
		overTime("Upload", "kbit/s per member", r.Faults,
			of("all", upload),
			of("control", func(s sample) (float64, bool) { return positive(s.ControlBitsPerS / 1000) })),
	}
}
