package simulate

import (
	"context"
	"fmt"
	"io"
	"math"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ucdn/ucdn/capacity"
)

// Figures sum up a built-in scenario: the worst of several seeds.
type Figures struct {
	// Peak is over the hard limit, Settled over the soft limit, and CalmShed is
	// the fraction of viewers shed before the crowd.
	Peak, Settled, CalmShed float64
	OverHard                time.Duration
}

// Measure runs a built-in scenario once for each seed from 1, side by side.
func (c Conditions) Measure(ctx context.Context, scenario string, rule capacity.Rule, seeds int) (Figures, error) {
	worst := Figures{Settled: math.Inf(1)}
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for seed := range uint64(seeds) {
		group.Go(func() error {
			setup, err := c.Setup(scenario)
			if err != nil {
				return err
			}
			setup.Rule, setup.Seed = rule, seed+1
			result, err := Run(ctx, setup)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			for _, s := range result.Limits {
				worst = Figures{
					max(worst.Peak, s.Peak()/s.Hard), min(worst.Settled, s.Mean(c.Settled())/s.Soft),
					max(worst.CalmShed, s.Shed(c.Calm())), max(worst.OverHard, s.OverHard()),
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return worst, err
}

// gridTimings returns the conditions at each latency and granularity of the grid.
func gridTimings(v Viewers) (all []Conditions) {
	v.Bitrate = DefaultBitrate
	for _, t := range [][2]time.Duration{{5, 10}, {60, 60}, {1500, 300}} {
		all = append(all, Conditions{Latency: t[0] * time.Second, Granularity: t[1] * time.Second, Viewers: v, Noise: 0.1, Learn: DefaultLearn})
	}
	return all
}

// grid writes each row of its tables as soon as it is measured.
type grid struct {
	out   io.Writer
	seeds int
}

// WriteGrid compares the rules over a fixed range of conditions, as Markdown.
func WriteGrid(ctx context.Context, out io.Writer, seeds int) error {
	g := grid{out, seeds}
	fmt.Fprintf(out, "Each figure is the worst of %d seeds. Peaks are over the hard limit.\n\n", seeds)
	g.header("Latency / granularity", "Sessions", "On-off peak", "Ramp peak", "Forecast peak", "Settled / soft", "Shed in the calm",
		"No soft limit: peak", "No soft limit: settled / hard")
	for _, session := range []time.Duration{10 * time.Second, 300 * time.Second, 1800 * time.Second} {
		for _, exponential := range []bool{false, true} {
			for _, c := range gridTimings(Viewers{Session: session, Exponential: exponential}) {
				if err := g.crowdRow(ctx, c); err != nil {
					return err
				}
			}
		}
	}
	fmt.Fprint(out, "\nWith sessions of 300 s: the peak, and in brackets the time over the hard limit.\n\n")
	g.header("Scenario", "Latency / granularity", "On-off", "Ramp", "Forecast")
	for _, scenario := range Scenarios[1:] {
		for _, c := range gridTimings(Viewers{Session: 300 * time.Second}) {
			if err := g.scenarioRow(ctx, scenario.Name, c); err != nil {
				return err
			}
		}
	}
	return nil
}

func (g grid) row(cells ...string) { fmt.Fprintf(g.out, "| %s |\n", strings.Join(cells, " | ")) }

func (g grid) header(cells ...string) {
	g.row(cells...)
	fmt.Fprintf(g.out, "|%s\n", strings.Repeat("---|", len(cells)))
}

// byRule measures on-off, the ramp and the forecast.
func (g grid) byRule(ctx context.Context, scenario string, c Conditions) (f [3]Figures, err error) {
	for i, rule := range []capacity.Rule{capacity.OnOff, capacity.Ramp, capacity.Forecast} {
		if f[i], err = c.Measure(ctx, scenario, rule, g.seeds); err != nil {
			break
		}
	}
	return f, err
}

func (g grid) crowdRow(ctx context.Context, c Conditions) error {
	f, err := g.byRule(ctx, "crowd", c)
	if err != nil {
		return err
	}
	c.NoSoft = true
	noSoft, err := c.Measure(ctx, "crowd", capacity.Forecast, g.seeds)
	if err != nil {
		return err
	}
	g.row(c.timing(), c.Viewers.lengths(), ratio(f[0].Peak), ratio(f[1].Peak), ratio(f[2].Peak), ratio(f[2].Settled),
		fmt.Sprintf("%.2g%%", 100*f[2].CalmShed), ratio(noSoft.Peak), ratio(noSoft.Settled))
	return nil
}

func (g grid) scenarioRow(ctx context.Context, scenario string, c Conditions) error {
	figures, err := g.byRule(ctx, scenario, c)
	if err != nil {
		return err
	}
	cells := []string{scenario, c.timing()}
	for _, f := range figures {
		cells = append(cells, fmt.Sprintf("%s (%.0f s)", ratio(f.Peak), f.OverHard.Seconds()))
	}
	g.row(cells...)
	return nil
}

func (c Conditions) timing() string {
	return fmt.Sprintf("%g / %g s", c.Latency.Seconds(), c.Granularity.Seconds())
}

func ratio(v float64) string { return fmt.Sprintf("%.2f", v) }
