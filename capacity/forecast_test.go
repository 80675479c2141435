package capacity_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ucdn/ucdn/capacity"
)

func learned(t *testing.T, limits ...capacity.Limit) (*rig, *plant) {
	r := newRig(t, append([]capacity.Limit{sessionLimit()}, limits...)...)
	p := newPlant(r)
	p.run(3*time.Minute, calm)
	return r, p
}

func TestForecastLearnsTheCostAndHoldsACrowd(t *testing.T) {
	r, p := learned(t)
	s := r.limit()
	if s.Rule != "forecast" {
		t.Fatalf("status: %+v", s)
	}
	within(t, "gain", s.Gain, 19, 21)
	within(t, "session", s.Session, 15, 25)
	within(t, "admitted just under soft", p.run(5*time.Minute, 0.89*soft/20).admitted, 1, 1)

	first := p.run(2*tick, crowd)
	within(t, "share 200 ms into the crowd", r.gate.Share(), 0.25, 0.4)
	within(t, "peak by then", first.peak/hard, 0, 0.8)
	p.run(8*time.Second, crowd)
	within(t, "forecast over truth, ahead of any reading", *r.limit().Forecast/p.usage[len(p.usage)-1], 0.97, 1.03)
	p.run(2*time.Minute, crowd).wantHeld(t, "crowd")

	p.run(time.Second, calm)
	r.wantShare("a second after the crowd", 1)
}

func TestAReadingAtTheHardLimitAlwaysCloses(t *testing.T) {
	r, _ := learned(t)
	r.read(hard)
	r.wantShare("at hard", 0)
}

func TestABurstWithinOneTickIsBounded(t *testing.T) {
	r, _ := learned(t)
	within(t, "admitted", float64(offer(r.gate, 100_000)), 100, 0.05*hard)
}

func TestColdStartKeepsWithinTheHeadroom(t *testing.T) {
	r := newRig(t, sessionLimit())
	r.read(6000)
	r.wait(tick)
	within(t, "admitted before anything is learned", float64(offer(r.gate, 100_000)), 3500, 4000)

	newPlant(newRig(t, sessionLimit())).run(4*time.Minute, crowd).wantHeld(t, "cold start into a crowd")
}

func TestAReadingThatIgnoresOurTrafficSettlesOnTheRamp(t *testing.T) {
	// The less headroom the reading leaves, the slower the traffic may grow.
	for _, c := range []struct {
		reading, noise, rate, want float64
		minutes                    time.Duration
	}{
		{0, 0, 1000, 1, 1}, {1000, 0, 1000, 1, 2}, {7000, 0, 1000, 1, 8}, {7000, 0.1, 1000, 1, 10}, {7000, 0, 0.3, 1, 10},
		{9000, 0, 1000, 0.5, 15}, {9000, 0.05, 200, 0.5, 15}, {9000, 0, 5, 0.5, 10}, {9800, 0, 200, 0.1, 60},
	} {
		p := newPlant(newRig(t, sessionLimit()))
		p.report = func([]float64) float64 { return c.reading * (1 + c.noise*(2*p.rng.Float64()-1)) }
		p.run(2*time.Minute, c.rate/10)
		p.run(c.minutes*time.Minute, c.rate)
		if got := p.run(4*time.Minute, c.rate).admitted; got < 0.85*c.want || got > 1.15*c.want {
			t.Errorf("%+v: admitted %.2f", c, got)
		}
	}
}

func TestAReadingThatStopsFollowingOurTrafficSettlesOnTheRamp(t *testing.T) {
	_, p := learned(t)
	p.report = func([]float64) float64 { return 9000 }
	p.run(25*time.Minute, 1000)
	within(t, "admitted", p.run(time.Minute, 1000).admitted, 0.45, 0.55)
}

func TestUsageThatIsNotOursIsLeftRoomFor(t *testing.T) {
	const foreign = 3000
	p := newPlant(newRig(t, sessionLimit()))
	p.report = func(period []float64) float64 { return foreign + mean(period) }
	p.run(3*time.Minute, calm/4)
	o := p.run(4*time.Minute, crowd)
	outcome{peak: o.peak + foreign, settled: o.settled + foreign}.wantHeld(t, "with a background")
}

// Sessions from before the start look like someone else's until they end.
func TestAStartWithoutStateAmidTraffic(t *testing.T) {
	_, p := learned(t)
	r := newNode(t, p.nodes[0].now)
	r.plan(capacity.Partner{Limits: []capacity.Limit{sessionLimit()}})
	p.nodes[0], p.gates[0] = r, r.gate
	p.run(3*time.Minute, calm)
	p.run(5*time.Minute, crowd).wantHeld(t, "after the start")
}

func TestTheCostIsLearnedAgainWhenItChanges(t *testing.T) {
	for _, factor := range []float64{2, 0.5, 15} {
		_, p := learned(t)
		p.run(time.Minute, crowd)
		p.report = func(period []float64) float64 { return factor * mean(period) }
		p.run(90*time.Second, crowd)
		o := p.run(3*time.Minute, crowd)
		outcome{peak: o.peak * factor, settled: o.settled * factor}.wantHeld(t, "after the change")
	}
}

func TestAGlitchInTheReadingsFloodsNobody(t *testing.T) {
	for _, glitch := range []float64{0, 1e9} {
		_, p := learned(t)
		p.run(time.Minute, crowd)
		p.report = func([]float64) float64 { return glitch }
		p.run(2*every, crowd)
		p.report = mean
		p.run(5*time.Minute, crowd).wantHeld(t, fmt.Sprint("after readings of ", glitch))
	}
}

func TestAnIdleNightForgetsNothing(t *testing.T) {
	r, p := learned(t)
	p.run(time.Minute, 0)
	for range 6 * 60 * 2 {
		r.wait(30 * time.Second)
		r.read(0)
	}
	p.run(2*time.Minute, crowd).wantHeld(t, "in the morning")
}

func TestLatencyThatIsNotAsDeclared(t *testing.T) {
	for _, late := range []time.Duration{latency / 2, latency + time.Second, 2 * latency} {
		p := newPlant(newRig(t, sessionLimit()))
		p.late = late
		p.run(10*time.Minute, calm)
		p.run(5*time.Minute, crowd).wantHeld(t, fmt.Sprint(late, " late"))
	}
}

func TestPercentileReadings(t *testing.T) {
	l := sessionLimit()
	l.Percentile = 95
	r := newRig(t, l)
	p := newPlant(r)
	p.report = slices.Max[[]float64]
	p.run(3*time.Minute, calm)
	p.run(2*time.Minute, crowd).wantHeld(t, "95th percentile")
}

func TestAChangedLimitKeepsWhatWasLearned(t *testing.T) {
	r, p := learned(t)
	l := sessionLimit()
	l.ID, l.Hard, l.Soft = "renamed", hard/2, soft/2
	r.plan(capacity.Partner{Limits: []capacity.Limit{l}})
	if s := r.limit(); s.Rule != "forecast" {
		t.Fatalf("status: %+v", s)
	}
	o := p.run(2*time.Minute, crowd)
	outcome{peak: 2 * o.peak, settled: 2 * o.settled}.wantHeld(t, "half the limit")
}

func TestLimitsOnOneMetricHoldItTogether(t *testing.T) {
	east, west := sessionLimit(), sessionLimit()
	west.ID = "west"
	r := newRig(t)
	gates := r.plan(capacity.Partner{Limits: []capacity.Limit{east, west}}, []int{0}, []int{1})
	p := newPlant(r)
	p.gates = gates
	p.run(3*time.Minute, calm, 0)
	p.run(2*time.Minute, crowd, crowd).wantHeld(t, "a crowd in both")
}

func TestRoomThatOneGateCannotUseGoesToAnother(t *testing.T) {
	r := newRig(t)
	gates := r.plan(capacity.Partner{Limits: []capacity.Limit{sessionLimit(), inline("tight", 998)}}, []int{0})
	p := newPlant(r)
	p.gates = append(p.gates, gates[0])
	p.run(3*time.Minute, calm, calm)
	within(t, "usage over what the free gate asks", p.run(2*time.Minute, 5000, 300).settled/(300*20), 1.1, 1.25)
}

func TestAnyInputKeepsTheStateSound(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		l := sessionLimit()
		l.Hard = rapid.SampledFrom([]float64{0, 1, 1e4, 1e18}).Draw(rt, "hard")
		l.Soft = l.Hard * rapid.SampledFrom([]float64{0, 0.8, 1}).Draw(rt, "soft")
		l.Type = rapid.SampledFrom([]string{"egress", "requests", "sessions"}).Draw(rt, "type")
		l.Granularity = rapid.SampledFrom([]time.Duration{0, time.Second, 1000 * time.Hour}).Draw(rt, "granularity")
		l.Latency, l.Percentile = l.Granularity, rapid.IntRange(0, 120).Draw(rt, "percentile")
		r := newRig(t, l)
		for range 60 {
			offer(r.gate, rapid.IntRange(0, 500).Draw(rt, "requests"))
			*r.now = r.now.Add(rapid.SampledFrom([]time.Duration{0, tick, time.Second, 10 * time.Second, time.Hour}).Draw(rt, "pause"))
			r.Tick()
			r.read(rapid.SampledFrom([]float64{0, 1e-9, 1, 5000, 5100, 1e29}).Draw(rt, "reading"))
			if share := r.gate.Share(); !(share >= 0 && share <= 1) {
				rt.Fatalf("share %v", share)
			}
			if _, err := json.Marshal(r.Status()); err != nil {
				rt.Fatal(err)
			}
		}
		restarted := newNode(t, r.now)
		err := restarted.Restore(r.Snapshot())
		if restarted.plan(capacity.Partner{Limits: []capacity.Limit{l}}); err != nil || restarted.limit().Reading == nil {
			rt.Fatalf("the snapshot was lost: %v", err)
		}
	})
}

// Readings of one second, six seconds late, leave little time to learn that
// sessions end: the first guess must give way before the calm is 20 s old.
func TestHalfAMinuteOfCalmIsEnough(t *testing.T) {
	const length, late, perSecond = 8, 6, int(time.Second / tick)
	for phase := range 2 * perSecond {
		l := sessionLimit()
		l.Type, l.Soft, l.Hard, l.Latency, l.Granularity = "egress", 3200*4e6, 4000*4e6, late*time.Second, time.Second
		r, rng := newRig(t, l), rand.New(rand.NewPCG(uint64(phase), 1))
		admitted, usage := make([]float64, 10*perSecond), make([]float64, 10*perSecond)
		var shed int
		for i := range 60 * perSecond {
			if end := len(usage) - i%perSecond - late*perSecond; i == 0 || i%perSecond == phase%perSecond {
				r.read(mean(usage[end-perSecond : end]))
			}
			rate := []float64{20, 150}[i/(30*perSecond)]
			count := int(rate + math.Sqrt(rate)*rng.NormFloat64() + 0.5)
			taken := offer(r.gate, count)
			if i >= 20*perSecond && i < 30*perSecond {
				shed += count - taken
			}
			admitted = append(admitted, float64(taken))
			usage = append(usage, 4e6*mean(admitted[len(admitted)-length*perSecond:])*float64(length*perSecond))
			r.wait(tick)
		}
		peak, settled := slices.Max(usage)/l.Hard, mean(usage[len(usage)-15*perSecond:])/l.Soft
		if peak > 1.05 || settled < 0.95 || shed > 20 {
			t.Errorf("phase %d: peak %.2f, settled %.2f, %d shed in the calm", phase, peak, settled, shed)
		}
	}
}
