package router

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/diag"
)

// maxWork bounds the steps spent on one dCDN's verdicts to a few seconds' worth.
// They grow as regions times capabilities times kinds of request.
const maxWork = 1 << 26

// partner is a dCDN as compiled.
type partner struct {
	DCDN
	hash          uint64
	capabilities  []fci.Capability
	advertises    map[string]bool // by capability type
	limits        []fci.Limit     // the operator's, then the advertised ones
	firstLimit    []int           // by capability: where its limits start in limits
	anyHostTarget [2]bool         // by mode: it has a target that is bound to no host
	anyHostLimits []int           // those that are bound to no host, ascending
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
	work        int             // see maxWork
	variants    int
	report      diag.Report
}

// mention is the number of a target's capability, or the complement of a limit's.
type mention int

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
		if target := capability.Target; target != nil {
			p.noteHosts(target.Hosts, mention(i))
			p.anyHostTarget[DNS] = p.anyHostTarget[DNS] || len(target.Hosts) == 0 && target.DNS != nil
			p.anyHostTarget[HTTP] = p.anyHostTarget[HTTP] || len(target.Hosts) == 0 && target.HTTP != nil
		}
	}
	for i, limit := range p.limits {
		if p.noteHosts(limit.Hosts, ^mention(i)); len(limit.Hosts) == 0 {
			p.anyHostLimits = append(p.anyHostLimits, i)
		}
	}
	return p
}

func (p *partner) noteHosts(hosts []string, m mention) {
	for _, host := range hosts {
		host = CleanHost(host)
		if known := p.mentions[host]; len(known) == 0 || known[len(known)-1] != m {
			p.mentions[host] = append(known, m)
		}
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
