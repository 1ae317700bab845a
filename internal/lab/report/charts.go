package report

import (
	"fmt"
	"html/template"
	"image/color"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

// Okabe and Ito's colours, which the colour-blind can tell apart.
var palette = []color.RGBA{
	{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255},
	{204, 121, 167, 255}, {230, 159, 0, 255}, {86, 180, 233, 255}, {0, 0, 0, 255}, {130, 130, 130, 255},
}

var (
	gridColor  = color.Gray{Y: 232}
	faultColor = color.NRGBA{220, 40, 40, 32} // darker where faults overlap
)

// chart may hold users' words, which the canvas escapes.
type chart struct {
	title, xLabel, yLabel string
	lines                 []line
	xMax, yMin            float64
	xTicks                []plot.Tick // nil for round numbers
	faults                []experiment.Span
}

type line struct {
	name    string
	points  plotter.XYs
	margins plotter.YErrors // of each point, or none
}

type figure struct {
	Title  string
	Legend []legendEntry
	SVG    template.HTML
}

type legendEntry struct{ Name, Color, Style string }

// drawAll leaves out the charts that have no data.
func drawAll(charts []chart) ([]figure, error) {
	var figures []figure
	for _, c := range charts {
		if !slices.ContainsFunc(c.lines, func(l line) bool { return len(l.points) > 0 }) {
			continue
		}
		f, err := c.draw()
		if err != nil {
			return nil, fmt.Errorf("drawing %q: %w", c.title, err)
		}
		figures = append(figures, f)
	}
	return figures, nil
}

func (c chart) draw() (figure, error) {
	f, p := figure{Title: c.title}, plot.New()
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = gridColor, gridColor
	p.Add(faultBands(c.faults), grid)
	for i, l := range c.lines {
		if len(l.points) == 0 { // it keeps its colour for the other charts
			continue
		}
		ink, style := palette[i%len(palette)], "solid"
		pen := draw.LineStyle{Color: ink, Width: 1.2}
		if i >= len(palette) {
			pen.Dashes, style = []vg.Length{4, 2}, "dashed"
		}
		if err := l.draw(p, pen); err != nil {
			return f, err
		}
		if l.name != "" {
			f.Legend = append(f.Legend, legendEntry{l.name, fmt.Sprintf("#%02x%02x%02x", ink.R, ink.G, ink.B), style})
		}
	}
	p.X.Label.Text, p.Y.Label.Text = c.xLabel, c.yLabel
	p.X.Min, p.X.Max = 0, c.xMax
	p.Y.Min = min(p.Y.Min, c.yMin)
	if p.Y.Max == 0 {
		p.Y.Max = 1
	}
	p.Y.Max += max(0.03*(p.Y.Max-p.Y.Min), 0.01)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		sans := font.Font{Typeface: "Liberation", Variant: "Sans", Size: 10}
		axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Tick.Marker, axis.Padding = sans, sans, plot.TickerFunc(roundTicks), 0
	}
	if c.xTicks != nil {
		p.X.Tick.Marker = plot.ConstantTicks(c.xTicks)
	}
	canvas := vgsvg.New(380, 210)
	p.Draw(draw.Crop(draw.New(canvas), 2, -8, 2, -4))
	var svg strings.Builder
	if _, err := canvas.WriteTo(&svg); err != nil {
		return f, err
	}
	_, element, _ := strings.Cut(svg.String(), "<svg") // without the XML prologue
	f.SVG = template.HTML(`<svg role="img" aria-label="` + template.HTMLEscapeString(c.title) + `"` + element)
	return f, nil
}

func (l line) draw(p *plot.Plot, pen draw.LineStyle) error {
	curve, dots, err := plotter.NewLinePoints(l.points)
	if err != nil {
		return err
	}
	curve.LineStyle = pen
	if p.Add(curve); l.margins == nil {
		return nil
	}
	bars, err := plotter.NewYErrorBars(struct {
		plotter.XYs
		plotter.YErrors
	}{l.points, l.margins})
	if err != nil {
		return err
	}
	bars.Color, dots.GlyphStyle = pen.Color, draw.GlyphStyle{Color: pen.Color, Radius: 1.8, Shape: draw.CircleGlyph{}}
	p.Add(bars, dots)
	return nil
}

// roundTicks marks multiples of 1, 2 or 5 times a power of ten. The library's
// own choice is often three marks at odd values.
func roundTicks(lowest, highest float64) []plot.Tick {
	const mostTicks = 7
	if highest <= lowest {
		return nil
	}
	power := math.Pow(10, math.Floor(math.Log10((highest-lowest)/mostTicks)))
	step := 10 * power
	for _, multiple := range []float64{5, 2, 1} {
		if (highest-lowest)/(multiple*power) <= mostTicks {
			step = multiple * power
		}
	}
	var ticks []plot.Tick
	for i := math.Ceil(lowest / step); i*step <= highest && len(ticks) <= mostTicks; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: fmt.Sprintf("%.7g", i*step)})
	}
	return ticks
}

// faultBands shades the times at which faults were in force.
type faultBands []experiment.Span

func (bands faultBands) Plot(c draw.Canvas, p *plot.Plot) {
	x, _ := p.Transforms(&c)
	for _, band := range bands {
		left := min(x(band.FromS), c.Max.X)
		right := max(min(x(band.ToS), c.Max.X), left+2)
		c.FillPolygon(faultColor, []vg.Point{{X: left, Y: c.Min.Y}, {X: right, Y: c.Min.Y}, {X: right, Y: c.Max.Y}, {X: left, Y: c.Max.Y}})
	}
}
