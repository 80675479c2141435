package router

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
)

// partner is a dCDN as compiled.
type partner struct {
	DCDN
	hash         uint64
	capabilities []fci.Capability
	advertises   map[string]bool // by capability type
	limits       []fci.Limit     // the operator's, then the advertised ones
	firstLimit   []int           // by capability: where its limits start in limits
	// mentions lists the targets and limits that are bound to a host.
	mentions map[string][]mention

	layouts map[string]*layout // by footprint namespace
	// A region is a group of classes that lie in the same sets of this partner.
	// Region 0 lies in none.
	regions     [][]uint32
	regionByKey map[string]uint32
	served      []bool // by region: some view has an offer there
	views       map[viewKey]*view
	targets     map[fci.Target]*Target
	offers      map[offer]*offer
	ingress     map[int]*budget // by limit
	variants    int
	report      diag.Report
}

// mention is the number of a target's capability, or the complement of a limit's.
type mention int

// layout says which sets stand for which capabilities, in one namespace.
type layout struct {
	coverages  []*footprint.Coverage // by capability
	everywhere []hold
	bySet      map[uint32][]hold
}

// hold says that a capability's footprints hold a region's clients.
type hold struct {
	capability int
	rank       int  // for a target, how specific its footprint is there
	maybe      bool // the request decides
	assumed    bool // a limit's footprint could not be evaluated, which gives no coverage
}

func newPartner(dcdn DCDN) *partner {
	p := &partner{
		DCDN: dcdn, hash: hashText(dcdn.Name), limits: slices.Clone(dcdn.Limits),
		advertises: map[string]bool{}, mentions: map[string][]mention{}, layouts: map[string]*layout{},
		regions: [][]uint32{nil}, regionByKey: map[string]uint32{"": 0},
		views: map[viewKey]*view{}, targets: map[fci.Target]*Target{},
		offers: map[offer]*offer{}, ingress: map[int]*budget{},
	}
	if dcdn.Advertisement != nil {
		p.capabilities = dcdn.Advertisement.Capabilities
	}
	for i, capability := range p.capabilities {
		p.advertises[capability.Type] = true
		p.firstLimit = append(p.firstLimit, len(p.limits))
		p.limits = append(p.limits, capability.Limits...)
		for _, transport := range capability.Transports {
			p.limits = append(p.limits, transport.Limits...)
		}
		if capability.Target != nil {
			p.noteHosts(capability.Target.Hosts, mention(i))
		}
	}
	for i, limit := range p.limits {
		p.noteHosts(limit.Hosts, ^mention(i))
	}
	return p
}

func (p *partner) noteHosts(hosts []string, m mention) {
	for _, host := range hosts {
		host = CleanHost(host)
		p.mentions[host] = append(p.mentions[host], m)
	}
}

func (p *partner) forController() capacity.Partner {
	limits := make([]capacity.Limit, len(p.limits))
	for i, limit := range p.limits {
		limits[i] = limit.Limit
		limits[i].Own, limits[i].CurrentAt = i < len(p.Limits), p.FetchedAt
	}
	return capacity.Partner{Name: p.Name, Limits: limits, OpenWhenUnknown: p.OpenWhenUnknown, StaleAfter: p.StaleAfter, WarmUp: p.WarmUp}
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
	contested := p.targetsOverlap(l)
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

// targetsOverlap spares the usual partner, whose targets never compete for a
// client, the cost of ranking their prefixes.
func (p *partner) targetsOverlap(l *layout) bool {
	var sets []*footprint.Set
	for i, capability := range p.capabilities {
		if capability.Target != nil {
			sets = append(sets, l.coverages[i].Sure, l.coverages[i].Maybe)
		}
	}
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

// regionOf returns the number of the region with exactly these sets, adding it if it is new.
func (p *partner) regionOf(sets []uint32) uint32 {
	key := numbersKey(sets)
	region, known := p.regionByKey[key]
	if !known {
		region = uint32(len(p.regions))
		p.regionByKey[key] = region
		p.regions = append(p.regions, slices.Clone(sets))
	}
	return region
}

func numbersKey(numbers []uint32) string {
	key := make([]byte, 0, 4*len(numbers))
	for _, number := range numbers {
		key = binary.LittleEndian.AppendUint32(key, number)
	}
	return string(key)
}

func (p *partner) target(from fci.Target) *Target {
	if p.targets[from] == nil {
		p.targets[from] = newTarget(from)
	}
	return p.targets[from]
}

func (p *partner) validate() error {
	targets := []*fci.Target{p.Target}
	for _, capability := range p.capabilities {
		if capability.Target != nil {
			targets = append(targets, capability.Target.DNS, capability.Target.HTTP)
		}
	}
	for _, target := range targets {
		if target == nil {
			continue
		}
		if err := target.Validate(); err != nil {
			return fmt.Errorf("dCDN %s: %w", p.Name, err)
		}
	}
	return nil
}

// setList numbers the distinct sets of all partners.
type setList struct {
	sets    []*footprint.Set
	owners  [][]*partner
	numbers map[*footprint.Set]uint32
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
