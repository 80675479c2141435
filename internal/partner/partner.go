package partner

import (
	"context"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

const (
	// maxParallel bounds the fetches of referenced documents. The configured
	// ones never wait for them.
	maxParallel = 8
	// maxTotalSize bounds the text of all the referenced documents of one dCDN.
	maxTotalSize = 512 << 20
)

// setup is what a partner is made from. A reload that changes none of it leaves the partner running.
type setup struct {
	name       string
	feeds      config.Feeds
	combineAny bool
	files      files
	client     *fetch.Client
}

func (s *setup) equal(other *setup) bool {
	a, b := &s.files, &other.files
	return s.combineAny == other.combineAny && reflect.DeepEqual(s.feeds, other.feeds) && s.client.Equal(other.client) &&
		a.advertisement == b.advertisement && a.namespaces == b.namespaces && a.networkMap == b.networkMap && maps.Equal(a.sources, b.sources)
}

// A partner keeps the documents of one dCDN fresh. Each has its own loop and
// connections, so that a slow dCDN delays no other.
type partner struct {
	setup
	keeper *Keeper
	log    *zap.Logger
	view   atomic.Pointer[view]

	// The rest belongs to the loop.
	slots      map[address]*slot
	recall     func(address) *edition // during construction: finds an earlier copy
	archive    *archive
	heldSince  time.Time // since when a newer assembly has been waiting for its parts
	mismatches int       // rounds in a row that gave an inconsistent ALTO pair
}

// A view is what others see of a partner. It is never changed.
type view struct {
	documents Documents
	version   []string
	editions  map[address]*edition // those that documents were made from
	primary   *edition
	expired   bool
	settled   bool
	status    Status
}

// newPartner starts from the copies of its predecessor, if any, or of state-dir.
func (k *Keeper) newPartner(s setup, predecessor *partner) *partner {
	p := &partner{setup: s, keeper: k, log: k.env.Log.With(zap.String("dcdn", s.name)), slots: map[address]*slot{}}
	p.archive = openArchive(k.env.Store, s.name, p.log)
	p.recall = func(at address) *edition {
		if predecessor != nil {
			if held := predecessor.view.Load().editions[at]; held != nil {
				return held
			}
		}
		return p.archive.load(at)
	}
	a := p.assemble(time.Now())
	p.recall = nil
	first := p.adopt(a, &view{})
	first.status = p.status(a, first)
	p.view.Store(first)
	return p
}

func (p *partner) newSlot(at address, feed *config.Feed, now time.Time) *slot {
	s := &slot{address: at, feed: feed, next: now}
	if p.recall != nil {
		if held := p.recall(at); held != nil && now.Before(held.expires.Add(feed.MaxStale)) {
			s.edition = held
		}
	}
	p.slots[at] = s
	return s
}

// run fetches until ctx ends. With once, it tries each document one time, stores
// nothing and tells nobody.
func (p *partner) run(ctx context.Context, once bool) {
	ctx, cancel := context.WithCancel(ctx)
	var attempts sync.WaitGroup
	defer p.client.Close()
	defer attempts.Wait()
	defer cancel()

	finished, timer := make(chan *attempt), time.NewTimer(0)
	defer timer.Stop()
	tried := map[*slot]bool{}
	for ctx.Err() == nil {
		a := p.assemble(time.Now())
		p.publish(a, once)
		for _, t := range p.dueAttempts(a, tried) {
			if once {
				tried[t.slot] = true
			}
			attempts.Go(func() {
				t.run(ctx, p.client)
				select {
				case finished <- t:
				case <-ctx.Done():
				}
			})
		}
		if once && p.fetching(func(*slot) bool { return true }) == 0 {
			return
		}
		if timer.Stop(); !a.due.IsZero() {
			timer.Reset(time.Until(a.due))
		}
		select {
		case t := <-finished:
			if ctx.Err() == nil {
				p.finish(t, once)
			}
		case <-timer.C:
		case <-ctx.Done():
		}
	}
}

func (p *partner) fetching(counts func(*slot) bool) (count int) {
	for _, s := range p.slots {
		if s.busy && counts(s) {
			count++
		}
	}
	return count
}

// dueAttempts marks the slots whose time has come as busy, the longest overdue
// first, and books a pass for the next one.
func (p *partner) dueAttempts(a *assembly, skip map[*slot]bool) (attempts []*attempt) {
	free := maxParallel - p.fetching(func(s *slot) bool { return s.kind.referenced() })
	room := int64(maxTotalSize)
	for _, s := range a.wanted {
		if s.kind.referenced() {
			room -= s.size()
		}
	}
	for _, s := range slices.SortedStableFunc(slices.Values(a.wanted), func(x, y *slot) int { return x.next.Compare(y.next) }) {
		if s.busy || skip[s] || !a.passed(s.next) {
			continue
		}
		t := &attempt{slot: s, held: s.edition, limit: s.kind.sizeLimit()}
		if s.kind.referenced() {
			if free--; free < 0 {
				continue
			}
			t.limit = min(t.limit, max(0, room+s.size()))
		}
		// A 304 brings no body, so it cannot make up for a copy that could not be stored.
		t.conditional = s.edition != nil && p.archive.covers(s.edition)
		s.busy, attempts = true, append(attempts, t)
	}
	return attempts
}

func (s *slot) size() int64 {
	if s.edition == nil {
		return 0
	}
	return s.edition.size
}

func (p *partner) finish(t *attempt, quietly bool) {
	wasFailing := t.slot.failures > 0
	outcome := t.settle(time.Now())
	if quietly {
		return
	}
	p.keeper.fetches.WithLabelValues(p.name, string(t.slot.kind), outcome).Inc()
	log := p.log.With(zap.String("document", string(t.slot.kind)), zap.String("url", fetch.Redact(t.slot.url)))
	switch {
	case t.err != nil:
		log.Warn("fetch failed", zap.Error(t.err), zap.Int("failures", t.slot.failures), zap.Bool("have_copy", t.slot.edition != nil))
		return
	case outcome == "changed":
		log.Info("document changed", zap.Int64("bytes", t.edition.size), zap.Int("warnings", len(t.edition.warnings)))
	case wasFailing:
		log.Info("fetch works again")
	}
	p.archive.keep(t.edition, t.body)
}

// publish makes the assembly the partner's view, unless it must wait.
func (p *partner) publish(a *assembly, quietly bool) {
	before := p.view.Load()
	next := new(*before)
	held := p.holds(a, before)
	if !held {
		next = p.adopt(a, before)
	}
	next.settled = next.settled || a.complete()
	// Only a failure ends an advertisement, so that max-stale may be shorter than a fetch.
	failing := next.primary != nil && (held && a.mismatch != nil || a.primary.failures > 0 || before.expired && next.primary == before.primary)
	next.expired = failing && a.passed(next.primary.expires.Add(p.feeds.FCI.MaxStale))
	next.status = p.status(a, next)
	if quietly {
		p.view.Store(next)
		return
	}
	if !held {
		p.archive.commit(next.editions) // first, so that a restart never serves less than we did
	}
	p.archive.sweep(p.slots)
	// Readiness follows the table, so a view counts as settled only once it is compiled.
	compiling := new(*next)
	compiling.settled = before.settled
	p.view.Store(compiling)
	if !slices.Equal(next.version, before.version) || next.primary != before.primary && hasInlineUsage(next.documents.Advertisement) {
		p.keeper.recompile()
	}
	p.view.Store(next)
	if next.expired != before.expired {
		p.keeper.announceExpiry(p)
	}
}

// holds reports whether the last view stays for now. A new advertisement waits a
// little for what it refers to, since its clients would meanwhile go elsewhere, and
// for as long as it takes for the network map that it was written against.
func (p *partner) holds(a *assembly, before *view) bool {
	if a.mismatch == nil {
		p.mismatches = 0
	} else if p.retryPair(a); before.documents.Footprints.NetworkMap != nil {
		return true
	}
	if a.complete() {
		p.heldSince = time.Time{}
		return false
	}
	if p.heldSince.IsZero() {
		p.heldSince = a.now
	}
	return !a.passed(p.heldSince.Add(2 * p.feeds.FCI.Timeout))
}

// retryPair fetches the advertisement and its map again soon, whatever their lifetimes.
func (p *partner) retryPair(a *assembly) {
	for _, s := range []*slot{a.primary, a.mapSlot} {
		if s != nil && !s.busy && s.failures == 0 && s.next.Equal(s.edition.expires) {
			s.next = earliest(s.next, a.now.Add(fetch.Backoff(1+p.mismatches/2, s.feed.Refresh)))
			p.mismatches++
		}
	}
}

// adopt returns the view of an assembly, and forgets the documents that it does not need.
func (p *partner) adopt(a *assembly, before *view) *view {
	next := &view{documents: a.documents, version: a.version, editions: map[address]*edition{}}
	next.settled = before.settled || a.complete() || !p.heldSince.IsZero()
	if before.editions != nil && slices.Equal(next.version, before.version) {
		next.documents.Footprints = before.documents.Footprints // the compiler's caches go by pointer
	}
	if a.primary != nil && a.documents.Advertisement != nil {
		next.primary = a.primary.edition
	}
	for at, s := range p.slots {
		if !a.isWanted[s] && !s.busy {
			delete(p.slots, at)
		} else if a.isWanted[s] && s.edition != nil {
			next.editions[at] = s.edition
		}
	}
	return next
}

// hasInlineUsage reports whether fetching an unchanged advertisement renews a reading.
func hasInlineUsage(advertisement *fci.Advertisement) bool {
	if advertisement == nil {
		return false
	}
	inline := func(limit fci.Limit) bool { return limit.Current != nil }
	return slices.ContainsFunc(advertisement.Capabilities, func(c fci.Capability) bool {
		return slices.ContainsFunc(c.Limits, inline) ||
			slices.ContainsFunc(c.Transports, func(t fci.Transport) bool { return slices.ContainsFunc(t.Limits, inline) })
	})
}
