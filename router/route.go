package router

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/metadata"
)

const (
	reasonUnknownHost = "no service has this host"
	reasonFirst       = "the first candidate for this client, and it has room"
	reasonSpilled     = "the candidates before it had no room"
	reasonUncovered   = "no dCDN can serve this client and request"
	reasonFull        = "no candidate has room"
	reasonReturned    = "a dCDN sent the request back, so it is not delegated again"
)

// shortestTTL is what a TTL shrinks to, in seconds, when a limit is at soft.
const shortestTTL = 5

// Table is a compiled routing table. It is immutable and safe for concurrent use.
type Table struct {
	hosts           hostTable
	classes         [][]entry // by class, in order of priority
	partners        []*partner
	partition       *partition
	config          Config
	needsHeaders    bool
	policies        []*policy
	servicePolicies [][]*policy
}

// entry says that a partner may have an offer in a class, and in which of its regions.
type entry struct{ partner, region uint32 }

// profile is the table as one kind of request sees it.
type profile struct {
	index *index
	views []*view  // by partner; nil for one that the service does not use
	sole  []*offer // by class: the candidate, if there is just one; may be empty
	mode  Mode
}

// ranked is a candidate and its place in the order.
type ranked struct {
	offer *offer
	score float64
}

// query is one request as the table sees it. A pointer to the Request would
// make the caller's escape to the heap.
type query struct {
	lane     int
	dryRun   bool
	viewer   uint64
	sticky   string // the URI, if the path and not the client picks among equals
	client   netip.Addr
	policy   *policy
	profile  *profile
	class    uint32
	entries  []entry
	pressure float64
	refused  bool
}

// Route decides where r goes and, unless it is a dry run, counts it against the
// limits. It keeps no reference to r.
func (t *Table) Route(r *Request) (d Decision) {
	var q query
	switch {
	case !t.locate(r, &q, &d):
	case len(q.entries) > 0 && len(q.profile.sole) > 0 && q.profile.sole[q.class] != nil && len(r.Skip) == 0:
		if offer := q.profile.sole[q.class]; q.admits(offer, &d) {
			q.delegate(offer, &d)
		} else {
			q.fallBack(&d)
		}
	case len(q.entries) <= fewCandidates:
		q.chooseAmongFew(r, &d)
	default:
		q.chooseAmongMany(r, &d)
	}
	if t.config.Sample != nil && !r.DryRun && rand.Float64() < t.config.SampleRate {
		t.config.Sample(*r, d)
	}
	return d
}

// Go clears a stack array before use, so a request pays only for the size that it needs.
const fewCandidates, manyCandidates = 8, 128

func (q *query) chooseAmongFew(r *Request, d *Decision) {
	var list [fewCandidates]ranked
	q.choose(q.candidates(r, list[:0], d), d)
}

//go:noinline
func (q *query) chooseAmongMany(r *Request, d *Decision) {
	var list [manyCandidates]ranked
	q.choose(q.candidates(r, list[:0], d), d)
}

// locate finds the request's site and class. It reports false for an unknown host.
func (t *Table) locate(r *Request, q *query, d *Decision) bool {
	site := t.hosts.find(r.Host)
	if site == nil {
		d.Service, d.Reason = -1, reasonUnknownHost
		return false
	}
	q.client, q.policy, d.Service = r.Client.Unmap(), t.policies[site.policy], int(site.service)
	q.lane, q.dryRun, q.viewer = r.Lane, r.DryRun, r.Viewer
	if q.policy.stickToPath && r.Mode == HTTP {
		q.sticky = r.URI
	}
	q.profile, d.Metadata = q.policy.profileFor(r)
	if q.client.IsValid() && !q.policy.returned {
		q.class, d.Scope = q.profile.index.lookup(q.client)
		q.entries = t.classes[q.class]
	}
	return true
}

func (p *policy) profileFor(r *Request) (*profile, *metadata.Effective) {
	switch {
	case r.Mode == DNS:
		return p.dns, nil
	case p.metadata == nil:
		return p.http[one(r.Secure)], nil
	}
	effective := p.metadata.Resolve(r.URI)
	return p.byPath[effective.Index][one(r.Secure)], effective
}

// candidates appends the offers for the request, in order of priority.
func (q *query) candidates(r *Request, list []ranked, d *Decision) []ranked {
	for _, e := range q.entries {
		view := q.profile.views[e.partner]
		if view == nil {
			continue
		}
		offer := view.offers[e.region]
		if offer != nil && offer.conditional != nil {
			offer, d.Scope = offer.conditional.settle(r, q.client).offer, q.client.BitLen()
		}
		if offer != nil && (len(r.Skip) == 0 || !slices.Contains(r.Skip, offer.partner.Name)) {
			list = append(list, ranked{offer: offer})
		}
	}
	return list
}

// choose gives the request to the first candidate that admits it.
func (q *query) choose(list []ranked, d *Decision) {
	for i := range list {
		q.promoteBest(list, i, d)
		if q.try(list[i].offer, false, d) {
			return
		}
	}
	for _, candidate := range list {
		if q.try(candidate.offer, true, d) {
			return
		}
	}
	q.fallBack(d)
}

// try offers the request to those of one dCDN's transports that are, or are not, a last resort.
func (q *query) try(first *offer, lastResort bool, d *Decision) bool {
	for offer := first; offer != nil; offer = offer.second {
		if offer.lastResort == lastResort && q.admits(offer, d) {
			q.delegate(offer, d)
			return true
		}
	}
	return false
}

// promoteBest moves the best of list[i:] to i. A priority is scored only when
// it is reached, and not sorted, since the first candidate nearly always admits.
func (q *query) promoteBest(list []ranked, i int, d *Decision) {
	priority := list[i].offer.partner.Priority
	end := i + 1
	for end < len(list) && list[end].offer.partner.Priority == priority {
		end++
	}
	if end == i+1 {
		return
	}
	if i == 0 || list[i-1].offer.partner.Priority != priority {
		q.score(list[i:end])
		q.narrow(d)
	}
	best := i
	for j := i + 1; j < end; j++ {
		if list[j].score > list[best].score {
			best = j
		}
	}
	list[i], list[best] = list[best], list[i]
}

// score is weighted rendezvous hashing: each candidate wins in proportion to
// its weight, and one that leaves gives up only its own clients.
func (q *query) score(equals []ranked) {
	key := q.stickyKey()
	weight := equals[0].offer.partner.Weight
	// The logarithm keeps the order of equal weights, so they can do without it.
	weighted := slices.ContainsFunc(equals, func(c ranked) bool { return c.offer.partner.Weight != weight })
	for i := range equals {
		partner := equals[i].offer.partner
		score := unit(key ^ partner.hash)
		if weighted && partner.Weight > 0 {
			score = 1 - partner.Weight/math.Log(score)
		}
		equals[i].score = score
	}
}

func (q *query) stickyKey() uint64 {
	if q.sticky != "" {
		path, _, _ := strings.Cut(q.sticky, "?")
		return hashText(path)
	}
	octets := q.client.As16()
	if q.client.Is4() {
		return mix(uint64(binary.BigEndian.Uint32(octets[12:]) >> 8))
	}
	return mix(binary.BigEndian.Uint64(octets[:8])>>16 | 1<<63)
}

// narrow keeps a cached answer that chance decided from moving a whole country.
func (q *query) narrow(d *Decision) {
	if q.client.Is4() {
		d.Scope = max(d.Scope, 24)
	} else {
		d.Scope = max(d.Scope, 48)
	}
}

func (q *query) admits(o *offer, d *Decision) (admitted bool) {
	share := o.gate.Share()
	switch {
	case q.dryRun:
		admitted = q.dryDraw(o) < share
	case q.lane > 0:
		admitted = o.gate.Admit(q.lane)
	default:
		admitted = o.gate.Admit(int(rand.Uint32() >> 1))
	}
	if share < 1 || !admitted {
		q.narrow(d)
	}
	if pressure := o.gate.Pressure(); pressure > q.pressure {
		q.pressure = pressure
	}
	q.refused = q.refused || !admitted
	return admitted
}

// dryDraw is the same for a viewer every time, so as a share falls the same viewers stay.
func (q *query) dryDraw(o *offer) float64 {
	viewer := q.viewer
	if viewer == 0 {
		octets := q.client.As16()
		viewer = mix(binary.BigEndian.Uint64(octets[:8])) ^ binary.BigEndian.Uint64(octets[8:])
	}
	return unit(mix(viewer) + o.partner.hash)
}

func (q *query) delegate(o *offer, d *Decision) {
	d.Outcome, d.Reason, d.TTL = Delegated, reasonFirst, q.ttl()
	d.DCDN, d.Target, d.Transport, d.Recursive = o.partner.Name, o.target, o.transport, o.recursive
	if q.refused {
		d.Reason = reasonSpilled
	}
}

func (q *query) fallBack(d *Decision) {
	d.Outcome, d.Reason, d.TTL, d.Target = Fallback, reasonUncovered, q.ttl(), q.policy.fallback
	if d.Target == nil {
		d.Outcome = Unavailable
	}
	if q.refused {
		d.Reason = reasonFull
	} else if q.policy.returned {
		d.Reason = reasonReturned
	}
}

func (q *query) ttl() uint32 {
	ttl := q.policy.ttl
	if q.pressure == 0 || ttl <= shortestTTL {
		return ttl
	}
	return ttl - uint32(q.pressure*float64(ttl-shortestTTL))
}
