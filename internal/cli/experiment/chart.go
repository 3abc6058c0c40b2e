package experiment

import (
	"bytes"
	"image/color"
	"math"
	"regexp"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A chart is one plot.
type chart struct {
	name, title string
	x, y        axis
	series      []series
}

type axis struct {
	label string
	log   bool
	// names, if set, label the positions 0, 1, 2...
	names []string
}

type series struct {
	name   string
	style  style
	points plotter.XYs
}

type style int

const (
	curve style = iota
	dots
	guide // a dashed grey line to compare with
)

func (s *series) add(x, y float64) { s.points = append(s.points, plotter.XY{X: x, Y: y}) }

// The colours are Okabe and Ito's, which colour-blind readers can tell apart.
var (
	colours = []color.RGBA{
		{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
		{230, 159, 0, 255}, {86, 180, 233, 255}, {0, 0, 0, 255}, {130, 130, 130, 255},
	}
	shapes = []draw.GlyphDrawer{
		draw.BoxGlyph{}, draw.TriangleGlyph{}, draw.SquareGlyph{}, draw.CrossGlyph{},
		draw.PyramidGlyph{}, draw.PlusGlyph{}, draw.RingGlyph{}, draw.CircleGlyph{},
	}
)

func (c chart) svg() ([]byte, error) {
	const width, height, margin = 500, 250, 8
	p, legend := plot.New(), plot.NewLegend()
	p.Title.Text, p.Title.Padding = c.title, margin
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{Y: 228}, color.Gray{Y: 228}
	p.Add(grid)
	legend.Top, legend.Left, legend.Padding, legend.YOffs = true, true, 3, -24
	legend.TextStyle.Font.Size = 10
	legendWidth := vg.Length(0)
	for i, s := range c.series {
		if drawn := c.plotter(i); drawn != nil {
			p.Add(drawn)
			legend.Add(s.name, drawn)
			legendWidth = max(legendWidth, legend.TextStyle.Width(s.name)+legend.ThumbnailWidth+3*margin)
		}
	}
	p.X.Label.Text = c.x.label
	c.x.apply(&p.X)
	c.y.apply(&p.Y)

	// The legend stands beside the plot, where it hides no data.
	image := vgsvg.New(width, height)
	whole := draw.New(image)
	whole.SetColor(color.White)
	whole.Fill(whole.Path())
	// The library misplaces the label of a logarithmic axis, and squashes the plot for it.
	label := p.Y.Label.TextStyle
	label.Rotation, label.YAlign = math.Pi/2, draw.YTop
	whole.FillText(label, vg.Point{X: margin / 2, Y: height / 2}, c.y.label)
	p.Draw(draw.Crop(whole, 3*margin, -legendWidth-margin, margin, -margin))
	legend.Draw(draw.Crop(whole, width-legendWidth+margin, 0, 0, -margin))
	var out bytes.Buffer
	if _, err := image.WriteTo(&out); err != nil {
		return nil, err
	}
	return compact(out.Bytes()), nil
}

type drawable interface {
	plot.Plotter
	plot.Thumbnailer
}

// plotter returns a series without the points that the axes cannot show, or
// nil if that is all of them.
func (c chart) plotter(i int) drawable {
	s := c.series[i]
	var points plotter.XYs
	for _, p := range s.points {
		if c.x.shows(p.X) && c.y.shows(p.Y) {
			if c.x.names != nil { // side by side, so that equal values all show
				p.X += 0.7 * ((float64(i)+0.5)/float64(len(c.series)) - 0.5)
			}
			points = append(points, p)
		}
	}
	switch colour := colours[i%len(colours)]; {
	case len(points) == 0:
		return nil
	case s.style == dots:
		return &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: colour, Radius: 2.5, Shape: shapes[i%len(shapes)]}}
	case s.style == guide:
		return &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: color.Gray{Y: 90}, Width: 1, Dashes: []vg.Length{vg.Length(i), 3}}}
	default:
		return &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: colour, Width: 1.5}}
	}
}

func (a axis) shows(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) && (v > 0 || !a.log) }

// apply sets up an axis whose data range is known.
func (a axis) apply(to *plot.Axis) {
	if to.Min > to.Max { // no data
		to.Min, to.Max = 1, 1
	}
	var ticks plot.ConstantTicks
	tick := func(v float64) {
		ticks = append(ticks, plot.Tick{Value: v, Label: strconv.FormatFloat(v, 'f', -1, 32)})
	}
	switch {
	case a.names != nil:
		for i, name := range a.names {
			ticks = append(ticks, plot.Tick{Value: float64(i), Label: name})
		}
		to.Min, to.Max = -0.5, float64(len(a.names))-0.5
		if len(a.names) > 6 {
			to.Tick.Label.Rotation, to.Tick.Label.XAlign, to.Tick.Label.YAlign = math.Pi/2, draw.XRight, draw.YCenter
		}
	case a.log:
		to.Scale, to.Min, to.Max = plot.LogScale{}, to.Min/1.1, to.Max*1.1
		steps := []float64{1}
		if span := to.Max / to.Min; span < 2 {
			steps = []float64{1, 1.1, 1.2, 1.3, 1.4, 1.5, 2, 3, 4, 5, 6, 7, 8, 9}
		} else if span < 8 {
			steps = []float64{1, 1.25, 1.5, 2, 3, 4, 5, 7}
		} else if span < 500 {
			steps = []float64{1, 2, 5}
		}
		for power := int(math.Floor(math.Log10(to.Min))); math.Pow10(power) <= to.Max; power++ {
			for _, step := range steps {
				if v := step * math.Pow10(power); to.Min <= v && v <= to.Max {
					tick(v)
				}
			}
		}
	default:
		to.Min, to.Max = 0, max(to.Max*1.03, 0.1)
		step := math.Pow10(int(math.Floor(math.Log10(to.Max / 10))))
		for _, factor := range []float64{2, 2.5, 2} {
			if to.Max/step > 10 {
				step *= factor
			}
		}
		for i := 0.0; i*step <= to.Max; i++ {
			tick(i * step)
		}
	}
	to.Tick.Marker = ticks
}

var (
	svgPath   = regexp.MustCompile(`<path d="[^"]*"`)
	svgDigits = regexp.MustCompile(`(\.\d)\d+`)
)

// compact drops the digits of a path that no screen could show.
func compact(svg []byte) []byte {
	return svgPath.ReplaceAllFunc(svg, func(path []byte) []byte { return svgDigits.ReplaceAll(path, []byte("$1")) })
}
