package capacity

import (
	"math"
	"math/bits"
	"runtime"
	"sync/atomic"
)

const (
	cacheLine = 64
	maxLanes  = 128
	// goldenStep is 2^64 over the golden ratio. Its multiples are spread more
	// evenly than random numbers, so a share is met closely over few requests.
	goldenStep = 0x9e3779b97f4a7c15
	// A lane takes this fraction of what a pool holds, so that little is
	// stranded in quiet lanes, and never more than maxGrant.
	grantDivisor = 64
	maxGrant     = 1 << 14
)

// GateKey identifies a gate. Equal keys give the same gate.
type GateKey struct {
	DCDN string
	// Target is the host[:port] that admitted requests are sent to.
	Target string
	// DNS tells DNS answers from HTTP redirects.
	DNS bool
	// Limits holds indexes into [Partner.Limits].
	Limits []int
}

// Gate admits requests to one target under one set of limits. Its methods may
// be called from any number of goroutines.
type Gate struct {
	lanes    []lane // a power of two
	share    atomicFloat
	pressure atomicFloat
	pools    atomic.Pointer[[]*pool]

	controller *Controller
	key        GateKey
	_          [cacheLine]byte // ticks write what follows; requests read what is above

	// Guarded by the controller's mutex.
	limits         []*limit
	admitted, shed uint64 // totals at the last tick
	last           counts // during the last tick
	closed         string
	warmth         warmth
}

// counts is the traffic of one tick.
type counts struct{ offered, admitted float64 }

// lane is one worker's part of a gate.
type lane struct {
	admitted, shed atomic.Uint64
	ceiling        atomic.Uint64 // admitted may grow to this without asking the pools
	_              [cacheLine - 3*8]byte
}

// pool holds the delegations that a limit can afford until the next tick. It
// stops a burst that is over before a share could react.
type pool struct {
	tokens atomic.Int64
	_      [cacheLine - 8]byte
}

func (p *pool) set(tokens float64) { p.tokens.Store(int64(clamp(tokens, 0, 1<<53))) }

type atomicFloat struct{ bits atomic.Uint64 }

func (f *atomicFloat) load() float64 { return math.Float64frombits(f.bits.Load()) }

// store leaves an unchanged value alone, which keeps it in the readers' caches.
func (f *atomicFloat) store(v float64) {
	if b := math.Float64bits(v); f.bits.Load() != b {
		f.bits.Store(b)
	}
}

func newGate(c *Controller, key GateKey) *Gate {
	lanes := min(maxLanes, 1<<bits.Len(uint(runtime.GOMAXPROCS(0))))
	g := &Gate{controller: c, key: key, lanes: make([]lane, lanes), warmth: newWarmth()}
	g.pools.Store(new([]*pool))
	return g
}

// Admit counts one request and reports whether to delegate it. It takes no lock
// and does not allocate. The lane is any number that is not negative; workers
// that use different lanes do not slow each other.
func (g *Gate) Admit(lane int) bool {
	l := &g.lanes[lane&(len(g.lanes)-1)]
	admitted := l.admitted.Load()
	draw := (admitted + l.shed.Load() + uint64(lane&(len(g.lanes)-1))<<20) * goldenStep
	if float64(int64(draw>>11)) < g.share.load()*(1<<53) && (admitted < l.ceiling.Load() || g.grant(l)) {
		l.admitted.Add(1)
		return true
	}
	l.shed.Add(1)
	return false
}

// grant moves a batch of tokens from every pool to the lane.
func (g *Gate) grant(l *lane) bool {
	pools := *g.pools.Load()
	batch := int64(maxGrant)
	for _, p := range pools {
		left := p.tokens.Load()
		if left <= 0 {
			return false
		}
		batch = min(batch, left/grantDivisor+1)
	}
	for _, p := range pools {
		if p.tokens.Add(-batch) < 0 {
			return false
		}
	}
	l.ceiling.Store(l.admitted.Load() + uint64(batch))
	return true
}

// Share returns the fraction of requests that the gate now admits.
func (g *Gate) Share() float64 { return g.share.load() }

// Pressure rises from 0 to 1 as the fullest limit nears its soft level. A
// caller can shorten DNS TTLs by it, so that shedding takes effect soon.
func (g *Gate) Pressure() float64 { return g.pressure.load() }

// collect sums the lanes and takes back the tokens that they have not used.
func (g *Gate) collect() {
	var admitted, shed uint64
	for i := range g.lanes {
		l := &g.lanes[i]
		admitted += l.admitted.Load()
		shed += l.shed.Load()
		if l.ceiling.Load() != 0 {
			l.ceiling.Store(0)
		}
	}
	g.last.admitted = float64(admitted - g.admitted)
	g.last.offered = g.last.admitted + float64(shed-g.shed)
	g.admitted, g.shed = admitted, shed
}

// publish sets the share to the least that the limits and the dCDN's state allow.
func (g *Gate) publish(p *partner, now float64) {
	share, pressure := 1.0, 0.0
	outage := p.outage(g.key.Target)
	g.closed = outage
	for _, l := range g.limits {
		share, pressure = min(share, l.share), max(pressure, l.pressure)
		if l.share > 0 {
			continue
		}
		if l.basis == basisUnknown && outage == "" {
			outage = "usage unknown"
			g.closed = outage
		} else if g.closed == "" {
			g.closed = "limit reached"
		}
	}
	g.warmth.note(outage != "", now, p.warmUp())
	if outage != "" {
		share = 0
	} else if warm := g.warmth.share(now); warm < 1 {
		share, pressure = min(share, max(warm, trickle/max(p.demand(), trickle))), 1
	}
	g.share.store(share)
	g.pressure.store(pressure)
}
