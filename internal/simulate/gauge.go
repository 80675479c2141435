package simulate

import (
	"math/rand/v2"
	"slices"

	"github.com/ucdn/ucdn/capacity"
)

// longestSession cuts off exponential session lengths, as a multiple of the mean.
const longestSession = 10

// gauge is the dCDN's side of one metric: its true value, and the late, coarse
// and noisy readings that the dCDN publishes.
type gauge struct {
	capacity.Limit
	dcdn  string
	setup *Setup

	// ends counts the sessions that end in each coming tick. It is a ring.
	ends []counts
	tick int
	// Sessions now, their sum over this second's ticks, and this second's arrivals.
	playing, played, arrived counts

	elapsed   int       // seconds
	period    []float64 // usage in each second of the period being measured
	queue     []figure  // measured but not yet published
	published float64
	pollEvery int

	record Record
}

// counts is of all sessions offered, and of those that were taken.
type counts struct{ offered, taken int32 }

type figure struct {
	value float64
	due   int
}

func newGauge(setup *Setup, dcdn string, l capacity.Limit) *gauge {
	g := &gauge{Limit: l, dcdn: dcdn, setup: setup}
	if every, polled := setup.Polls[Source{dcdn, l.Source}]; polled {
		g.pollEvery = max(1, int(every.Seconds()))
	}
	return g
}

// ringSize holds the longest session, in ticks.
func (v Viewers) ringSize() int {
	longest := v.Session.Seconds() * float64(ticksPerSecond)
	if v.Exponential {
		longest *= longestSession
	}
	return int(longest) + 3
}

func (s *Setup) bytesPerGauge() int { return 8*s.Viewers.ringSize() + 20*int(s.Duration.Seconds()) }

// start makes the gauge ready. One that does not follow the traffic keeps the
// value in the advertisement.
func (g *gauge) start() {
	if g.followsTraffic() {
		g.ends = make([]counts, g.setup.Viewers.ringSize())
		g.published = g.usage(0, 0, 0)
	} else if g.Current != nil {
		g.published = *g.Current
	}
}

func (g *gauge) followsTraffic() bool {
	return g.Type == "egress" || g.Type == "requests" || g.Type == "sessions"
}

func (g *gauge) offer(ticks int, taken bool) {
	at := g.tick + ticks
	if at >= len(g.ends) {
		at -= len(g.ends)
	}
	g.ends[at].offered++
	g.playing.offered++
	g.arrived.offered++
	if taken {
		g.ends[at].taken++
		g.playing.taken++
		g.arrived.taken++
	}
}

func (g *gauge) endTick() {
	if g.ends == nil {
		return
	}
	g.played.offered += g.playing.offered
	g.played.taken += g.playing.taken
	g.tick = (g.tick + 1) % len(g.ends)
	g.playing.offered -= g.ends[g.tick].offered
	g.playing.taken -= g.ends[g.tick].taken
	g.ends[g.tick] = counts{}
}

// usage is the metric's value in a second, in the units of the scaled limit.
func (g *gauge) usage(second int, played, arrived int32) float64 {
	v := g.setup.Viewers
	sessions := float64(played)/float64(ticksPerSecond) + g.setup.Foreign/g.setup.Weight
	cost := 1.0
	if v.DoubleAt > 0 && float64(second) >= v.DoubleAt.Seconds() {
		cost = 2
	}
	base := 0.0
	if g.Source == "" && g.Current != nil {
		base = *g.Current / g.setup.Weight
	}
	switch {
	case g.Type == "egress":
		return base + sessions*v.Bitrate*cost
	case g.Type == "sessions":
		return base + sessions
	case g.Source == "": // all that such a limit can bound is our redirects
		return base + float64(arrived)
	}
	return sessions*v.RequestRate*cost + float64(arrived)
}

func (g *gauge) endSecond(second int, rng *rand.Rand) {
	g.elapsed++
	if g.ends == nil {
		return
	}
	usage := g.usage(second, g.played.taken, g.arrived.taken)
	if g.period = append(g.period, usage); len(g.period) >= int(g.Granularity.Seconds()) {
		noise := 1 + g.setup.Noise*(2*rng.Float64()-1)
		g.queue = append(g.queue, figure{reduce(g.period, g.Percentile) * noise, g.elapsed + int(g.Latency.Seconds())})
		g.period = g.period[:0]
	}
	for len(g.queue) > 0 && g.queue[0].due <= g.elapsed {
		g.published, g.queue = g.queue[0].value, g.queue[1:]
	}
	if weight := g.setup.Weight; second >= 0 {
		g.record.add(moment{
			demand: weight * g.usage(second, g.played.offered, g.arrived.offered), usage: weight * usage,
			reading: weight * g.published, offered: g.arrived.offered, taken: g.arrived.taken,
		})
		g.record.Metered = g.pollEvery > 0
	}
	g.played, g.arrived = counts{}, counts{}
}

func (g *gauge) poll() (value float64, due bool) {
	return g.published, g.pollEvery > 0 && (g.elapsed-1)%g.pollEvery == 0
}

func reduce(samples []float64, percentile int) (result float64) {
	if percentile > 0 {
		slices.Sort(samples)
		return samples[(len(samples)-1)*min(percentile, 100)/100]
	}
	for _, v := range samples {
		result += v
	}
	return result / float64(len(samples))
}
