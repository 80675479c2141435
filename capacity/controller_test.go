package capacity_test

import (
	"context"
	"encoding/json"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ucdn/ucdn/capacity"
)

func inline(id string, current float64) capacity.Limit {
	return capacity.Limit{ID: id, Type: "egress", Soft: 800, Hard: 1000, Current: &current}
}

func metered(limitType string) capacity.Limit {
	return capacity.Limit{ID: "m", Type: limitType, Soft: 800, Hard: 1000, Source: "edge", Metric: "usage"}
}

func TestPlainRamp(t *testing.T) {
	for _, limitType := range []string{"egress", "requests", "sessions", "storage-size", "storage-objects", "cache-size", "ingress"} {
		for usage, want := range map[float64]float64{0: 1, 800: 1, 850: 0.75, 990: 0.05, 1000: 0, 5000: 0} {
			l := inline("l", usage)
			l.Type = limitType
			r := newRig(t, l)
			r.wantShare(limitType+" inline", want)
			within(t, limitType+" admitted", float64(offer(r.gate, 900)), 900*want-6, 900*want+6)

			r = newRig(t, metered(limitType))
			r.read(usage)
			r.wantShare(limitType+" metered", want)
		}
	}
}

func TestEdgeLimits(t *testing.T) {
	for name, c := range map[string]struct {
		limit capacity.Limit
		want  float64
	}{
		"no soft, just under": {capacity.Limit{Type: "egress", Soft: 10, Hard: 10, Current: new(9.9)}, 1},
		"no soft, at hard":    {capacity.Limit{Type: "egress", Soft: 10, Hard: 10, Current: new(10.0)}, 0},
		"soft above hard":     {capacity.Limit{Type: "egress", Soft: 20, Hard: 10, Current: new(15.0)}, 0},
		"soft of zero":        {capacity.Limit{Type: "egress", Hard: 10, Current: new(5.0)}, 0.5},
		"hard of zero":        {capacity.Limit{Type: "egress"}, 0},
		"unmeasured":          {capacity.Limit{Type: "sessions", Soft: 1, Hard: 2}, 1},
	} {
		newRig(t, c.limit).wantShare(name, c.want)
	}
}

func TestEveryLimitOfAGateBinds(t *testing.T) {
	r := newRig(t)
	gates := r.plan(capacity.Partner{Limits: []capacity.Limit{inline("narrow", 100), inline("wide", 950)}}, []int{0}, nil)
	r.wantShare("under both", 0.25)
	if gates[0].Share() != 1 || gates[1].Share() != 1 {
		t.Error("a limit held back a gate that it does not cover")
	}
}

func TestUnknownUsage(t *testing.T) {
	r := newRig(t, metered("cache-size"))
	r.wantShare("before a reading", 0)
	if closed := r.gate.Status().Closed; closed != "usage unknown" {
		t.Errorf("closed as %q", closed)
	}
	r.read(1)
	r.wantShare("the first reading needs no warm-up", 1)
	r.wait(59 * time.Second)
	r.Observe("alpha", "edge", "usage", capacity.Reading{Problem: "timed out"})
	r.wantShare("one failure", 1)
	r.wait(2 * time.Second)
	r.wantShare("stale", 0)
	if why, want := r.limit().Why, "usage is unknown: the last reading is 61 s old (timed out)"; why != want {
		t.Errorf("got %q, want %q", why, want)
	}
	r.plan(capacity.Partner{Limits: []capacity.Limit{metered("cache-size")}, OpenWhenUnknown: true, WarmUp: -1})
	r.wantShare("open when unknown", 1)
}

func TestInlineUsageStandsInForReadings(t *testing.T) {
	l := metered("cache-size")
	l.Current = new(900.0)
	r := newRig(t, l)
	r.wait(10 * time.Minute)
	r.wantShare("from a file", 0.5)

	l.CurrentAt = *r.now
	r.plan(capacity.Partner{Limits: []capacity.Limit{l}, StaleAfter: 5 * time.Second, WarmUp: -1})
	r.wait(6 * time.Second)
	r.wantShare("fetched, and stale", 0)
	r.read(950)
	r.wantShare("a reading", 0.25)
}

func TestBadReadingsAreNoReadings(t *testing.T) {
	r := newRig(t, metered("cache-size"))
	stamp := r.now.Add(-time.Second)
	r.Observe("alpha", "edge", "usage", capacity.Reading{Value: 900, At: stamp})
	for _, c := range []struct {
		capacity.Reading
		want string
	}{
		{capacity.Reading{Value: math.NaN()}, "finite"},
		{capacity.Reading{Value: math.Inf(1)}, "finite"},
		{capacity.Reading{Value: -1}, "negative"},
		{capacity.Reading{At: stamp}, "no newer"},
		{capacity.Reading{Problem: "empty result"}, "empty result"},
	} {
		r.wait(time.Second)
		r.Observe("alpha", "edge", "usage", c.Reading)
		r.wantShare(c.want, 0.5)
		if got := r.limit().Problem; !strings.Contains(got, c.want) {
			t.Errorf("problem %q lacks %q", got, c.want)
		}
	}
}

func TestASampleFromLongAgoIsStaleOnArrival(t *testing.T) {
	r := newRig(t, metered("cache-size"))
	r.Observe("alpha", "edge", "usage", capacity.Reading{Value: 1, At: r.now.Add(-time.Hour)})
	r.wantShare("an hour old", 0)
}

func TestARepeatedSampleFromAFastClockGoesStale(t *testing.T) {
	r := newRig(t, metered("cache-size"))
	stamp := r.now.Add(time.Hour)
	for range 8 {
		r.Observe("alpha", "edge", "usage", capacity.Reading{Value: 1, At: stamp})
		r.wait(10 * time.Second)
	}
	r.wantShare("repeated for 80 s", 0)
	r.Observe("alpha", "edge", "usage", capacity.Reading{Value: 2, At: *r.now})
	if got := r.limit(); got.Problem != "" || *got.Reading != 2 {
		t.Errorf("the clock was put right, but the status is %+v", got)
	}
}

func TestOwnRedirectsNeverExceedARequestsLimit(t *testing.T) {
	for _, l := range []capacity.Limit{
		{Type: "requests", Soft: 800, Hard: 1000},
		{Type: "requests", Soft: 1000, Hard: 1000},
		{Type: "requests", Soft: 800, Hard: 1000, Current: new(1.0)},
		metered("requests"),
	} {
		r := newRig(t, l)
		var admitted []float64
		for i := range 900 {
			if i%10 == 0 {
				r.read(1)
			}
			admitted = append(admitted, float64(offer(r.gate, []int{0, 3000, 300}[i/300])))
			r.wait(tick)
		}
		// A second can touch eleven ticks.
		for i := range len(admitted) - 11 {
			if sum := 11 * mean(admitted[i:i+11]); sum > 1000.001 {
				t.Fatalf("%+v: %.0f admitted in the second from tick %d", l, sum, i)
			}
		}
		within(t, "settled rate", 10*mean(admitted[800:]), 780, 1000)
	}
}

func TestARoomyLimitShedsNothingFromTheFirstRequest(t *testing.T) {
	r := newRig(t, capacity.Limit{Type: "requests", Soft: 1e8, Hard: 1e9, Current: new(1.0)})
	for range 3 {
		if got := offer(r.gate, 500_000); got != 500_000 {
			t.Fatalf("admitted %d", got)
		}
		r.wait(tick)
	}
}

func TestWarmUpAfterAnOutage(t *testing.T) {
	for name, set := range map[string]func(r *rig, down bool){
		"drained":     func(r *rig, down bool) { r.Suspend("alpha", "drained", down) },
		"target down": func(r *rig, down bool) { r.SetTargetDown("alpha", "edge.example", down) },
	} {
		r := newRig(t)
		run := func(d time.Duration) (admitted int) {
			for range d / tick {
				admitted += offer(r.gate, 100)
				r.wait(tick)
			}
			return admitted
		}
		set(r, true)
		if got := run(time.Minute); got != 0 || r.gate.Status().Closed != name {
			t.Errorf("%s: admitted %d, status %+v", name, got, r.gate.Status())
		}
		set(r, false)
		within(t, name+": the first second", float64(run(time.Second)), 10, 40)
		run(14 * time.Second)
		r.plan(capacity.Partner{Limits: []capacity.Limit{inline("new", 0)}})
		r.wantShare(name+": halfway, on a new gate", 0.5)
		run(15*time.Second + tick)
		r.wantShare(name+": warm", 1)
	}
}

func TestSuspensionLastsUntilEveryCauseIsLifted(t *testing.T) {
	r := newNode(t, new(time.Now()))
	r.Suspend("alpha", "drained", true)
	r.plan(capacity.Partner{})
	r.Suspend("alpha", "expired", true)
	r.Suspend("alpha", "expired", false)
	r.wantShare("drained before the plan", 0)
	r.Suspend("alpha", "drained", false)
	r.wantShare("lifted", 1)
}

func TestAPlanChangesNothingUntilCommit(t *testing.T) {
	r := newRig(t, inline("l", 0))
	offer(r.gate, 7)
	plan := r.Plan()
	plan.Partner(capacity.Partner{Name: "alpha", Limits: []capacity.Limit{inline("l", 1000)}})
	if plan.Gate(capacity.GateKey{DCDN: "alpha", Target: "edge.example", Limits: []int{0}}) != r.gate {
		t.Fatal("an equal key gave another gate")
	}
	r.wantShare("planned", 1)
	plan.Commit()
	r.wantShare("committed", 0)
	offer(r.gate, 3)
	r.wait(tick)
	if got := r.Status()[0].HTTP; got.Offered != 10 || got.Delegated != 7 {
		t.Errorf("counts: %+v", got)
	}
}

func TestPressureRisesTowardsSoft(t *testing.T) {
	for usage, want := range map[float64]float64{100: 0, 680: 0.5, 900: 1} {
		within(t, "pressure", newRig(t, inline("l", usage)).gate.Pressure(), want-1e-9, want+1e-9)
	}
}

func TestConcurrentUseLosesNoCount(t *testing.T) {
	defer goleak.VerifyNone(t)
	r := &rig{Controller: capacity.NewController(capacity.Options{}), t: t}
	partner := capacity.Partner{Limits: []capacity.Limit{metered("egress")}}
	r.plan(partner)
	r.read(900)
	gate := r.gate
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	var admitted atomic.Uint64
	group.Go(func() { r.Run(ctx) })
	for range 4 {
		group.Go(func() { admitted.Add(uint64(offer(gate, 50_000))) })
	}
	for range 50 {
		r.plan(partner)
		r.read(900)
		if _, err := json.Marshal(r.Status()); err != nil {
			t.Error(err)
		}
	}
	cancel()
	group.Wait()
	r.Tick()
	if got := r.Status()[0].HTTP; got.Offered != 200_000 || got.Delegated != admitted.Load() {
		t.Errorf("counted %+v; %d were admitted", got, admitted.Load())
	}
}

func TestAdmitAndTickDoNotAllocate(t *testing.T) {
	r := newRig(t, capacity.Limit{Type: "requests", Soft: 80, Hard: 100}, inline("l", 900))
	if n := testing.AllocsPerRun(200, func() { offer(r.gate, 50); r.wait(tick) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkAdmit(b *testing.B) {
	r := newRig(nil, capacity.Limit{Type: "requests", Soft: 1e11, Hard: 1e12, Current: new(1.0)})
	var lanes atomic.Int64
	b.RunParallel(func(pb *testing.PB) {
		for lane := int(lanes.Add(1)); pb.Next(); {
			if !r.gate.Admit(lane) {
				b.Error("shed")
				return
			}
		}
	})
}

func BenchmarkIdleTick100Partners(b *testing.B) {
	c := capacity.NewController(capacity.Options{})
	plan := c.Plan()
	for i := range 100 {
		name := strings.Repeat("d", i+1)
		plan.Partner(capacity.Partner{Name: name, Limits: []capacity.Limit{metered("egress"), metered("requests")}})
		plan.Gate(capacity.GateKey{DCDN: name, Limits: []int{0, 1}})
		plan.Gate(capacity.GateKey{DCDN: name, Limits: []int{0, 1}, DNS: true})
		c.Observe(name, "edge", "usage", capacity.Reading{Value: 1})
	}
	plan.Commit()
	for b.Loop() {
		c.Tick()
	}
}
