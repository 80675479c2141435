// Package simulate runs the real router and controller on a virtual clock,
// against modelled viewers and dCDNs, and reports how full each limit got.
package simulate

import (
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/router"
)

const ticksPerSecond = int(time.Second / capacity.TickInterval)

// Setup is one simulation. Equal setups give equal results.
type Setup struct {
	Title  string
	Router router.Config
	// Polls says how often each telemetry source is read. Others never are.
	Polls   map[Source]time.Duration
	Streams []Stream
	Viewers Viewers
	// Noise is the largest relative error of a reading.
	Noise float64
	// Foreign is the usage that does not come from us, in sessions.
	Foreign float64
	// Learn is how long the first moment's demand is held before the run, which
	// lasts for Duration, starts.
	Learn, Duration time.Duration
	// Weight is the number of viewers that one routed request stands for; 0 is 1.
	Weight float64
	Rule   capacity.Rule
	Seed   uint64
}

// Source names a dCDN's telemetry source.
type Source struct{ DCDN, ID string }

// Stream is the demand for one URL from one set of clients.
type Stream struct {
	Request router.Request
	// Clients are drawn from evenly; list one several times to favour it.
	Clients []netip.Addr
	// Rate gives the new viewers per second at so many seconds into the run.
	Rate func(second float64) float64
}

// Viewers says what one delegation causes at the dCDN.
type Viewers struct {
	// Session is the length of every session, or the mean if Exponential.
	Session     time.Duration
	Exponential bool
	// Bitrate and RequestRate are per second of a session.
	Bitrate, RequestRate float64
	// DoubleAt, if not zero, is when both double.
	DoubleAt time.Duration
}

// Result is the record of a run.
type Result struct {
	Title  string
	Rule   capacity.Rule
	Weight float64
	Limits []*Series
	// Viewers is the number that arrived, and Delegated is by dCDN.
	Viewers   float64
	Delegated map[string]float64
}

// Run plays a setup to its end.
func Run(ctx context.Context, setup Setup) (*Result, error) {
	w, err := newWorld(setup)
	if err != nil {
		return nil, err
	}
	for second := -int(setup.Learn.Seconds()); second < int(setup.Duration.Seconds()); second++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		w.playSecond(second)
	}
	return w.result(), nil
}

// poisson draws the number of arrivals in a tick.
func poisson(rng *rand.Rand, mean float64) (count int) {
	if mean > 30 {
		return max(0, int(math.Round(mean+math.Sqrt(mean)*rng.NormFloat64())))
	}
	for clock := rng.ExpFloat64(); clock < mean; clock += rng.ExpFloat64() {
		count++
	}
	return count
}
