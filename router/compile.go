package router

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
)

// Compiler makes tables. It keeps the work on footprints from one table to the
// next, so a change of limits, usage or targets alone is cheap. It is not safe
// for concurrent use.
type Compiler struct {
	controller *capacity.Controller
	resolver   footprint.Resolver
	overlaps   overlapCache
	partition  *partition
	indexes    map[string]*index // merged ones, by the classes that they join
}

// NewCompiler returns a compiler whose tables admit requests through controller.
func NewCompiler(controller *capacity.Controller) *Compiler {
	return &Compiler{controller: controller}
}

// compilation is the state of one Compile.
type compilation struct {
	table    *Table
	plan     *capacity.Plan
	byName   map[string]*partner
	wants    map[string]*want
	profiles map[profileKey]*pendingProfile
	pending  []*pendingProfile // in the order of the config
	policies map[policyKey]uint32
	report   diag.Report
}

// Compile builds a table and gives its limits to the controller, in place of
// those of the table before. After an error nothing has changed.
func (c *Compiler) Compile(config Config) (*Table, error) {
	work := &compilation{
		table: &Table{config: config}, plan: c.controller.Plan(), byName: map[string]*partner{},
		wants: map[string]*want{}, profiles: map[profileKey]*pendingProfile{}, policies: map[policyKey]uint32{},
	}
	work.addPartners()
	work.addSites()
	if err := work.report.Err(); err != nil {
		return nil, err
	}
	defer c.resolver.Sweep()
	sets := work.layOut(&c.resolver, c.overlaps)
	c.overlaps = sets.overlaps
	if c.partition == nil || !slices.Equal(c.partition.sets, sets.sets) {
		partition, err := newPartition(sets.sets)
		if err != nil {
			return nil, err
		}
		c.partition, c.indexes = partition, nil
	}
	work.table.partition = c.partition
	regions := work.findRegions(sets)
	if err := work.fillProfiles(); err != nil {
		return nil, err
	}
	work.listClasses(regions)
	work.noteSoleOffers()
	c.indexes = work.widenScopes(c.indexes)
	work.plan.Commit()
	return work.table, nil
}

func (c *compilation) addPartners() {
	for _, dcdn := range c.table.config.DCDNs {
		if c.byName[dcdn.Name] != nil || dcdn.Name == "" {
			c.report.Errorf("the dCDN name %q is empty or used twice", dcdn.Name)
		}
		p := newPartner(dcdn)
		c.report.Add(p.validate())
		c.plan.Partner(p.forController())
		c.byName[p.Name] = p
		c.table.partners = append(c.table.partners, p)
	}
	slices.SortStableFunc(c.table.partners, func(a, b *partner) int { return cmp.Compare(a.Priority, b.Priority) })
}

func (c *compilation) layOut(resolver *footprint.Resolver, lastOverlaps overlapCache) *setList {
	sets := &setList{numbers: map[*footprint.Set]uint32{}, overlaps: overlapCache{}, lastOverlaps: lastOverlaps}
	for _, p := range c.table.partners {
		p.layOut("", c.table.config.Geo, resolver, sets)
		if len(p.Footprints.Namespaces) == 0 {
			continue
		}
		for _, pending := range c.pending {
			p.layOut(p.namespaceFor(pending.want), c.table.config.Geo, resolver, sets)
		}
	}
	return sets
}

// findRegions returns, for each class, the partners that have a set there.
func (c *compilation) findRegions(sets *setList) [][]entry {
	partners, members := c.table.partners, c.table.partition.members
	numbers := map[*partner]uint32{}
	for i, p := range partners {
		numbers[p] = uint32(i)
	}
	regions, owned := make([][]entry, len(members)), make([][]uint32, len(partners))
	for class, classSets := range members {
		for _, set := range classSets {
			for _, owner := range sets.owners[set] {
				number := numbers[owner]
				if len(owned[number]) == 0 {
					regions[class] = append(regions[class], entry{partner: number})
				}
				owned[number] = append(owned[number], set)
			}
		}
		for i, e := range regions[class] {
			regions[class][i].region = partners[e.partner].regionOf(owned[e.partner])
			owned[e.partner] = owned[e.partner][:0]
		}
	}
	for _, p := range partners {
		p.served = make([]bool, len(p.regions))
	}
	return regions
}

func (c *compilation) fillProfiles() error {
	for _, pending := range c.pending {
		pending.index = c.table.partition.index
		pending.views = make([]*view, len(c.table.partners))
		for i, p := range c.table.partners {
			if len(pending.dcdns) == 0 || slices.Contains(pending.dcdns, p.Name) {
				pending.views[i] = p.view(pending.want, pending.host, c.plan)
			}
			if p.work > maxWork {
				return fmt.Errorf("dCDN %s: its capabilities, footprints and hosts combine in too many ways; compiling them takes more than the limit of %d steps", p.Name, maxWork)
			}
		}
	}
	c.table.needsHeaders = slices.ContainsFunc(c.table.partners, func(p *partner) bool { return p.variants > 0 })
	return nil
}

// listClasses keeps, for each class, only the partners that offer something
// there, so that a request never walks past those that do not cover it.
func (c *compilation) listClasses(regions [][]entry) {
	partners := c.table.partners
	var worldwide []entry
	for i, p := range partners {
		if p.served[0] {
			worldwide = append(worldwide, entry{partner: uint32(i)})
		}
	}
	for class, entries := range regions {
		entries = append(entries, worldwide...)
		slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.partner, b.partner) })
		entries = slices.CompactFunc(entries, func(a, b entry) bool { return a.partner == b.partner })
		regions[class] = slices.DeleteFunc(entries, func(e entry) bool { return !partners[e.partner].served[e.region] })
	}
	c.table.classes = regions
}

// noteSoleOffers gives the first profiles, as far as a budget goes, a shortcut
// for the usual case of a client with one candidate.
func (c *compilation) noteSoleOffers() {
	const budget = 1 << 20
	classes := c.table.classes
	for _, pending := range c.pending[:min(len(c.pending), budget/len(classes))] {
		pending.sole = make([]*offer, len(classes))
		for class, entries := range classes {
			count := 0
			for o := range pending.offers(entries) {
				pending.sole[class] = o
				count++
			}
			if o := pending.sole[class]; count != 1 || o.conditional != nil || o.second != nil {
				pending.sole[class] = nil
			}
		}
	}
}

// offers yields a profile's offers in one class.
func (p *profile) offers(entries []entry) iter.Seq[*offer] {
	return func(yield func(*offer) bool) {
		for _, e := range entries {
			if view := p.views[e.partner]; view != nil && view.offers[e.region] != nil && !yield(view.offers[e.region]) {
				return
			}
		}
	}
}
