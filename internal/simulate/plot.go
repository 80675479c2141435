package simulate

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
	"time"

	"github.com/ucdn/ucdn/internal/diag"
)

const (
	plotWidth, panelHeight  = 900, 300
	headHeight              = 62
	marginLeft, marginRight = 84, 48
	marginTop, marginBottom = 30, 34
	plotPoints              = 384
)

const plotStyle = `<style>
text{font:12px system-ui,sans-serif;fill:#3d4450}.title{font-size:14px;font-weight:600}
.paper{fill:#fff}.grid{stroke:#e4e7ec}polyline,line{fill:none;stroke-linejoin:round}
.demand{stroke:#8a93a1;stroke-width:1.5}.reading{stroke:#d98a00;stroke-width:1.2}.usage{stroke:#0b63ce;stroke-width:2}
.hard{stroke:#c62828}.soft{stroke:#c62828;stroke-dasharray:5 4}
@media(prefers-color-scheme:dark){text{fill:#c9d1d9}.paper{fill:#0d1117}.grid{stroke:#262c36}.usage{stroke:#58a6ff}.hard,.soft{stroke:#ff7b72}}
</style>
`

// Plot draws each limit's demand, usage and readings as an SVG image.
func (r *Result) Plot() []byte {
	var svg bytes.Buffer
	height := headHeight + panelHeight*len(r.Limits)
	title := html.EscapeString(diag.Printable(fmt.Sprintf("%s; rule %s", r.Title, r.Rule)))
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`+"\n", plotWidth, height)
	fmt.Fprintf(&svg, "<title>%s</title>\n%s", title, plotStyle)
	fmt.Fprintf(&svg, `<rect class="paper" width="100%%" height="100%%"/><text class="title" x="%d" y="24">%s</text>`+"\n", marginLeft, title)
	for i, entry := range [][2]string{{"demand", "demand"}, {"usage", "true usage"}, {"reading", "reading, as received"}} {
		x := marginLeft + 120*i
		fmt.Fprintf(&svg, `<line class="%s" x1="%d" x2="%d" y1="44" y2="44"/><text x="%d" y="48">%s</text>`+"\n", entry[0], x, x+22, x+28, entry[1])
	}
	for i, s := range r.Limits {
		newPanel(&svg, s, headHeight+i*panelHeight).draw()
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

// panel is the plot of one limit.
type panel struct {
	*Series
	svg           *bytes.Buffer
	top           int
	step, ceiling float64 // of the vertical axis
}

func newPanel(svg *bytes.Buffer, s *Series, top int) panel {
	highest := max(s.Hard, float64(slices.Max(s.Demand)), float64(slices.Max(s.Reading)), 1)
	step := math.Pow(10, math.Floor(math.Log10(highest/8)))
	for _, factor := range []float64{2, 2.5, 2} {
		if highest/step > 8 {
			step *= factor
		}
	}
	return panel{s, svg, top, step, step * math.Ceil(highest/step)}
}

func (p panel) x(second int) float64 {
	return marginLeft + float64(second)/float64(len(p.Usage))*(plotWidth-marginLeft-marginRight)
}

func (p panel) y(value float64) float64 {
	return float64(p.top) + marginTop + (1-value/p.ceiling)*(panelHeight-marginTop-marginBottom)
}

func (p panel) draw() {
	fmt.Fprintf(p.svg, `<text x="%d" y="%d">%s, %s: peak %s × hard</text>`+"\n",
		marginLeft, p.top+16, html.EscapeString(p.DCDN), html.EscapeString(diag.Printable(p.ID)), p.peakRatio())
	for value := 0.0; value < p.ceiling+p.step/2; value += p.step {
		p.level("grid", value)
		fmt.Fprintf(p.svg, `<text x="%d" y="%.1f" text-anchor="end">%s</text>`+"\n", marginLeft-8, p.y(value)+4, quantity(value, p.unit()))
	}
	p.timeAxis()
	p.curve("demand", p.Demand)
	if p.Metered {
		p.curve("reading", p.Reading)
	}
	p.curve("usage", p.Usage)
	p.limit("hard", p.Hard, p.y(p.Hard))
	if p.Soft < p.Hard {
		p.limit("soft", p.Soft, max(p.y(p.Soft), p.y(p.Hard)+12))
	}
}

func (p panel) level(class string, value float64) {
	fmt.Fprintf(p.svg, `<line class="%s" x1="%d" x2="%d" y1="%.1f" y2="%.1[4]f"/>`, class, marginLeft, plotWidth-marginRight, p.y(value))
}

func (p panel) limit(name string, value, labelY float64) {
	p.level(name, value)
	fmt.Fprintf(p.svg, `<text x="%d" y="%.1f">%s</text>`+"\n", plotWidth-marginRight+6, labelY+4, name)
}

func (p panel) timeAxis() {
	steps := []int{1, 5, 15, 60, 300, 900, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 24 * 3600}
	for len(steps) > 1 && len(p.Usage)/steps[0] > 10 {
		steps = steps[1:]
	}
	for second := 0; second <= len(p.Usage); second += steps[0] {
		label := fmt.Sprintf("%d:%02d", second/3600, second/60%60)
		if steps[0] < 60 {
			label = (time.Duration(second) * time.Second).String()
		}
		fmt.Fprintf(p.svg, `<text x="%.1f" y="%.1f" text-anchor="middle">%s</text>`+"\n", p.x(second), p.y(0)+18, label)
	}
}

// curve draws the highest value of each stretch, so that no peak is smoothed away.
func (p panel) curve(class string, values []float32) {
	fmt.Fprintf(p.svg, `<polyline class="%s" points="`, class)
	stretch := (len(values) + plotPoints - 1) / plotPoints
	for from := 0; from < len(values); from += stretch {
		to := min(from+stretch, len(values))
		fmt.Fprintf(p.svg, "%.1f,%.1f ", p.x((from+to)/2), p.y(float64(slices.Max(values[from:to]))))
	}
	p.svg.WriteString("\"/>\n")
}
