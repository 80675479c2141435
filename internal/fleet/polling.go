package fleet

import (
	"math"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/ucdn/ucdn/capacity"
)

const (
	// A node gives up a lease after this many polls without a reading, and does
	// not ask for it again at once, in case another node can reach the source.
	fruitlessPolls = 3
	abstainFor     = 2 * time.Second
	// maxOutbox bounds the readings that wait for an exchange.
	maxOutbox = 4096
)

// polling decides which telemetry sources this node polls, and queues what it
// reads for the others.
type polling struct {
	mu      sync.Mutex
	shared  bool // false while the node is on its own
	sources map[string]*source
	outbox  []sharedReading
	serial  uint64
}

type source struct {
	held         bool
	fruitless    int
	abstainUntil time.Time
}

func leaseName(dcdn, source string) string { return dcdn + "/" + strconv.Quote(source) }

// configure keeps leases for only those sources that the config still polls.
func (p *polling) configure(leases []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name := range p.sources {
		if !slices.Contains(leases, name) {
			delete(p.sources, name)
		}
	}
}

func (p *polling) leads(name string, now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.sources[name]
	if s == nil {
		// A node that has just started needs a reading before the holder's next.
		p.sources[name] = &source{}
		return true
	}
	if !p.shared {
		return true
	}
	if s.held && s.fruitless >= fruitlessPolls {
		*s = source{abstainUntil: now.Add(abstainFor)}
		return true
	}
	if s.held {
		s.fruitless++
	}
	return s.held
}

func (p *polling) share(dcdn, sourceID, metric string, r capacity.Reading, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if math.IsNaN(r.Value) || math.IsInf(r.Value, 0) { // JSON cannot carry these
		r = capacity.Reading{Problem: "the value is not a finite number"}
	}
	if r.At.Year() < 0 || r.At.After(now) { // nor every year
		r.At = now
	}
	s := p.sources[leaseName(dcdn, sourceID)]
	if s != nil && r.Problem == "" {
		s.fruitless = 0
	}
	// A pushed source has no lease. Of a polled one, only the holder speaks.
	if !p.shared || s != nil && !s.held || len(p.outbox) >= maxOutbox {
		return
	}
	p.serial++
	p.outbox = append(p.outbox, sharedReading{p.serial, dcdn, sourceID, metric, r.Value, r.At, r.Problem, now})
}

// pending returns the readings taken since a time, and the leases to ask for.
func (p *polling) pending(since, now time.Time) (readings []sharedReading, leases []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.outbox = slices.DeleteFunc(p.outbox, func(r sharedReading) bool { return r.takenAt.Before(since) })
	for name, s := range p.sources {
		if now.After(s.abstainUntil) {
			leases = append(leases, name)
		}
	}
	return slices.Clone(p.outbox), leases
}

// setLeases records the outcome of an exchange.
func (p *polling) setLeases(shared bool, held []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shared = shared
	for name, s := range p.sources {
		s.held = slices.Contains(held, name)
	}
}
