package capacity

import (
	"context"
	"sync"
	"time"
)

const (
	// maxSpareMeters bounds the metrics kept per dCDN that no limit uses.
	maxSpareMeters = 256
	// retention is how long what was learned outlives the limits that used it.
	retention = 24 * 60 * 60.0
)

// Controller turns limits, readings and counts into the shares of its gates.
// Its methods may be called from any number of goroutines. Someone must call
// [Controller.Run] or [Controller.Tick]: a gate under a requests limit or a
// forecast admits only what the last tick allowed.
type Controller struct {
	clock  func() time.Time
	origin time.Time
	rule   Rule

	mu       sync.Mutex
	partners map[string]*partner
	planned  []*partner
	gates    map[string]*Gate
	tickedAt float64
	peers    int // other nodes in the fleet
}

// NewController returns a controller without partners. [Controller.Plan] adds them.
func NewController(o Options) *Controller {
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Rule == "" {
		o.Rule = Forecast
	}
	c := &Controller{clock: o.Now, origin: o.Now(), rule: o.Rule, partners: map[string]*partner{}}
	c.tickedAt = c.now()
	return c
}

// now follows the monotonic clock, so that setting the time upsets nothing.
func (c *Controller) now() float64 {
	return float64(c.origin.UnixMicro())/1e6 + c.clock().Sub(c.origin).Seconds()
}

// seconds puts a time from outside on the controller's clock.
func (c *Controller) seconds(t time.Time) float64 {
	if t.IsZero() {
		return never
	}
	return c.now() - c.clock().Sub(t).Seconds()
}

func (c *Controller) partner(name string) *partner {
	p := c.partners[name]
	if p == nil {
		p = &partner{Partner: Partner{Name: name}, plannedAt: c.now(), meters: map[meterKey]*meter{}, down: map[string]bool{}}
		c.partners[name] = p
	}
	return p
}

// Observe records an attempt to read a metric. A value that is negative or not
// finite, or a sample no newer than the last, counts as no reading.
func (c *Controller) Observe(dcdn, source, metric string, r Reading) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.partner(dcdn)
	if m := p.meter(meterKey{source, metric}, len(p.active)+maxSpareMeters); m != nil {
		now := c.now()
		m.observe(r, c.seconds(r.At), now)
		p.decide(c.rule, now)
	}
}

// Suspend takes a dCDN out of rotation for a cause, or lifts that cause. When
// the last is lifted, traffic returns gradually.
func (c *Controller) Suspend(dcdn, cause string, on bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.partner(dcdn)
	p.suspend(cause, on)
	p.decide(c.rule, c.now())
}

// SetTargetDown closes or reopens the gates whose [GateKey.Target] is target.
func (c *Controller) SetTargetDown(dcdn, target string, down bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.partner(dcdn)
	if down {
		p.down[target] = true
	} else {
		delete(p.down, target)
	}
	p.decide(c.rule, c.now())
}

// Tick takes in what the gates have counted and updates their shares.
func (c *Controller) Tick() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.count()
	for _, p := range c.planned {
		p.decide(c.rule, now)
		for _, l := range p.limits {
			l.fillPool()
		}
	}
}

func (c *Controller) count() (now float64) {
	now = max(c.now(), c.tickedAt)
	for _, p := range c.planned {
		p.count(now, now-c.tickedAt)
	}
	c.tickedAt = now
	return now
}

// Run calls Tick every [TickInterval] until the context ends.
func (c *Controller) Run(ctx context.Context) {
	ticker := time.NewTicker(TickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			c.Tick()
		}
	}
}
