package dnsfront

import (
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/ucdn/ucdn/internal/config"
)

const (
	// rateBurst is how much unused allowance a bucket saves up.
	rateBurst = time.Second
	// rateWindow is the longest that a bucket stays empty after a flood ends.
	rateWindow = 15 * time.Second

	bucketSets    = 4096
	bucketsPerSet = 4
)

// rateLimit is the policy of response rate limiting.
type rateLimit struct {
	interval time.Duration // what one response costs; 0 turns limiting off
	slip     uint32
	exempt   []netip.Prefix
}

func newRateLimit(cfg config.RateLimit) rateLimit {
	limit := rateLimit{slip: uint32(cfg.Slip), exempt: cfg.Exempt}
	if cfg.ResponsesPerSecond > 0 {
		limit.interval = time.Second / time.Duration(cfg.ResponsesPerSecond)
	}
	return limit
}

func (r *rateLimit) appliesTo(source netip.Addr) bool {
	for _, prefix := range r.exempt {
		if prefix.Contains(source) {
			return false
		}
	}
	return r.interval > 0
}

// responseID is equal for responses that share an allowance. The zero value
// stands for all errors.
type responseID struct {
	node  uint32
	kind  uint16 // a matchKind
	qtype uint16 // 0 unless the type selects the records
}

type verdict uint8

const (
	verdictSend verdict = iota
	verdictSlip
	verdictDrop
)

// limiter holds one worker's buckets, so that workers write to no common
// memory. The kernel spreads a resolver's queries over all workers of an
// address, and so each grants its part of the rate.
type limiter struct {
	workers time.Duration
	seed    maphash.Seed
	epoch   time.Time
	sets    [bucketSets][bucketsPerSet]bucket
}

type bucket struct {
	tag     uint32
	limited uint32        // responses withheld, to pick those that slip
	paidAt  time.Duration // when all that was charged will have been earned
}

func newLimiter(workers int) *limiter {
	return &limiter{workers: time.Duration(workers), seed: maphash.MakeSeed(), epoch: time.Now()}
}

// charge takes one response from the allowance of the source's network.
func (l *limiter) charge(policy *rateLimit, source netip.Addr, response responseID, at time.Time) verdict {
	b := l.bucket(source, response)
	now, cost := at.Sub(l.epoch), policy.interval*l.workers
	debt := max(b.paidAt-now, 0)
	b.paidAt = now + min(debt+cost, rateBurst+rateWindow)
	if debt < rateBurst {
		return verdictSend
	}
	b.limited++
	if policy.slip > 0 && b.limited%policy.slip == 0 {
		return verdictSlip
	}
	return verdictDrop
}

// bucket finds a bucket or replaces the one with the least debt, so that a
// spray of forged sources does not wipe the record of a flood.
func (l *limiter) bucket(source netip.Addr, response responseID) *bucket {
	key := struct {
		network  [16]byte
		response responseID
	}{source.As16(), response}
	if source.Is4() {
		key.network[15] = 0 // the /24
	} else {
		clear(key.network[7:]) // the /56
	}
	hash := maphash.Comparable(l.seed, key)
	set, tag := &l.sets[hash%bucketSets], uint32(hash>>32)
	idlest := &set[0]
	for i := range set {
		if set[i].tag == tag {
			return &set[i]
		}
		if set[i].paidAt < idlest.paidAt {
			idlest = &set[i]
		}
	}
	*idlest = bucket{tag: tag}
	return idlest
}
