package router

import (
	"cmp"
	"slices"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
)

// layout says which sets stand for which capabilities, in one namespace.
type layout struct {
	coverages  []*footprint.Coverage // by capability
	everywhere []hold
	bySet      map[uint32][]hold
	regions    []regionHolds // filled in as they are needed
}

// regionHolds keeps the targets for particular hosts apart, so that a partner
// with one for each of many hosts costs each host only its own.
type regionHolds struct {
	general  []hold
	forHosts map[int]hold // by capability
}

// hold says that a capability's footprints hold a region's clients.
type hold struct {
	capability int
	rank       int  // for a target, how specific its footprint is there
	maybe      bool // the request decides
	assumed    bool // a limit's footprint could not be evaluated, which gives no coverage
}

// namespaceFor picks the namespace of named footprints for a kind of request.
func (p *partner) namespaceFor(w *want) string {
	has := func(name string) bool {
		return slices.ContainsFunc(p.Footprints.Namespaces, func(n footprint.Namespace) bool { return n.Name == name })
	}
	if has(w.namespace) {
		return w.namespace
	}
	if i := slices.IndexFunc(w.trafficTypes, has); i >= 0 && w.namespace == "" {
		return w.trafficTypes[i]
	}
	return ""
}

// layOut resolves the partner's footprints in a namespace, and adds their sets to all.
func (p *partner) layOut(namespace string, geo *footprint.Geo, resolver *footprint.Resolver, all *setList) {
	if p.layouts[namespace] != nil {
		return
	}
	l := &layout{bySet: map[uint32][]hold{}}
	p.layouts[namespace] = l
	place := func(set *footprint.Set, h hold) {
		if isEverything(set) {
			l.everywhere = append(l.everywhere, h)
		} else if !set.Empty() {
			number := all.add(set, p)
			l.bySet[number] = append(l.bySet[number], h)
		}
	}
	context := p.Footprints
	context.Geo, context.Namespace = geo, namespace
	lists := make([][]footprint.Footprint, len(p.capabilities))
	for i, capability := range p.capabilities {
		lists[i] = capability.Footprints
	}
	l.coverages = resolver.ResolveAll(lists, context)
	for _, coverage := range l.coverages {
		p.report.AddWarnings(coverage.Problems)
	}
	var targetSets []*footprint.Set
	for i, capability := range p.capabilities {
		if capability.Target != nil {
			targetSets = append(targetSets, l.coverages[i].Sure, l.coverages[i].Maybe)
		}
	}
	contested := all.targetsOverlap(layoutName{p.Name, namespace}, targetSets)
	for i, capability := range p.capabilities {
		coverage := l.coverages[i]
		place(coverage.Sure, hold{capability: i})
		place(coverage.Maybe, hold{capability: i, maybe: true})
		if capability.Type == fci.TypeCapacityLimits {
			place(coverage.Unknown, hold{capability: i, assumed: true})
		}
		if capability.Target != nil && contested {
			for _, tier := range coverage.Tiers() {
				place(tier.Set, hold{capability: i, rank: tier.Rank, maybe: true})
			}
		}
	}
}

// overlapCache remembers whether the footprints of a partner's targets overlap.
// Where they do not, their prefixes need no ranking.
type overlapCache map[layoutName]overlapEntry

type layoutName struct{ partner, namespace string }

type overlapEntry struct {
	sets    []*footprint.Set
	overlap bool
}

// targetsOverlap reuses the last compile's answer if the sets are the same.
func (l *setList) targetsOverlap(name layoutName, sets []*footprint.Set) bool {
	entry := l.lastOverlaps[name]
	if !slices.Equal(entry.sets, sets) {
		entry = overlapEntry{sets, overlap(slices.Clone(sets))}
	}
	l.overlaps[name] = entry
	return entry.overlap
}

func overlap(sets []*footprint.Set) bool {
	sets = slices.DeleteFunc(sets, (*footprint.Set).Empty)
	for len(sets) > 1 {
		var joined []*footprint.Set
		for pair := range slices.Chunk(sets, 2) {
			first, last := pair[0], pair[len(pair)-1]
			if len(pair) == 2 && !first.Intersect(last).Empty() {
				return true
			}
			joined = append(joined, first.Union(last))
		}
		sets = joined
	}
	return false
}

func isEverything(set *footprint.Set) bool {
	return slices.Equal(set.V4(), []uint32{0}) && slices.Equal(set.V6(), []footprint.Addr6{{}})
}

// holds returns one hold for each capability that holds a region, in the
// advertisement's order.
func (l *layout) holds(region []uint32) []hold {
	all := slices.Clone(l.everywhere)
	for _, set := range region {
		all = append(all, l.bySet[set]...)
	}
	slices.SortFunc(all, func(a, b hold) int { return cmp.Compare(a.capability, b.capability) })
	var merged []hold
	for _, h := range all {
		if n := len(merged); n > 0 && merged[n-1].capability == h.capability {
			last := &merged[n-1]
			last.rank, last.maybe, last.assumed = max(last.rank, h.rank), last.maybe && h.maybe, last.assumed || h.assumed
		} else {
			merged = append(merged, h)
		}
	}
	return merged
}

// setList numbers the distinct sets of all partners.
type setList struct {
	sets    []*footprint.Set
	owners  [][]*partner
	numbers map[*footprint.Set]uint32

	overlaps, lastOverlaps overlapCache
}

func (l *setList) add(set *footprint.Set, owner *partner) uint32 {
	number, known := l.numbers[set]
	if !known {
		number = uint32(len(l.sets))
		l.numbers[set] = number
		l.sets, l.owners = append(l.sets, set), append(l.owners, nil)
	}
	if !slices.Contains(l.owners[number], owner) {
		l.owners[number] = append(l.owners[number], owner)
	}
	return number
}

// holdsFor returns the holds of a region that can bear on a host with these mentions.
func (p *partner) holdsFor(l *layout, region int, mentions []mention) []hold {
	for len(l.regions) <= region {
		var r regionHolds
		all := l.holds(p.regions[len(l.regions)])
		for _, h := range all {
			if target := p.capabilities[h.capability].Target; target == nil || len(target.Hosts) == 0 {
				r.general = append(r.general, h)
			} else if r.forHosts == nil {
				r.forHosts = map[int]hold{h.capability: h}
			} else {
				r.forHosts[h.capability] = h
			}
		}
		l.regions, p.work = append(l.regions, r), p.work+4*len(all)
	}
	holds := slices.Clone(l.regions[region].general)
	for _, m := range mentions {
		if h, ok := l.regions[region].forHosts[int(m)]; ok {
			holds = append(holds, h)
		}
	}
	p.work += len(mentions)
	return holds
}
