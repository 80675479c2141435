package coverage

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/router"
)

const examplesPerOverlap = 3

// Report is the coverage of all dCDNs, in the order of the config.
type Report struct {
	DCDNs    []DCDN    `json:"dcdns"`
	Overlaps []Overlap `json:"overlaps"`
}

// DCDN describes the clients for whom a dCDN is a candidate for some request.
type DCDN struct {
	Name string `json:"name"`
	Size
	// Why is set if the dCDN covers nobody.
	Why        string      `json:"why,omitempty"`
	Countries  []Country   `json:"countries"`
	Namespaces []Namespace `json:"namespaces,omitempty"`
	// Problems are the footprints that match nobody or cannot be evaluated.
	Problems []string `json:"problems,omitempty"`
	// Errors are references to named footprints that are undefined or circular.
	Errors []string `json:"errors,omitempty"`
}

// Namespace lists a dCDN's named footprints, each parent before its children.
type Namespace struct {
	Name       string   `json:"name"`
	Resource   bool     `json:"resource"`
	Footprints []string `json:"footprints"`
}

// Overlap is the clients for whom two dCDNs are both candidates.
type Overlap struct {
	DCDNs      [2]string `json:"dcdns"`
	Priorities [2]int    `json:"priorities"`
	Size
	Examples []Example `json:"examples"`
}

// Example is one network of an overlap.
type Example struct {
	Network netip.Prefix `json:"network"`
	// Advertised is what each of the two dCDNs wrote to cover its first address.
	Advertised [2]string `json:"advertised"`
}

// Build describes a table and the config that it was compiled from. It
// resolves the footprints again, so keep the result until the table changes.
func Build(config router.Config, table *router.Table) Report {
	report := Report{DCDNs: []DCDN{}, Overlaps: []Overlap{}}
	var resolver footprint.Resolver
	var partners []partner
	world := countriesOf(config.Geo)
	for _, dcdn := range config.DCDNs {
		p := resolvePartner(dcdn, config.Geo, &resolver)
		p.covered = table.Coverage(dcdn.Name)
		report.DCDNs = append(report.DCDNs, p.describe(world, config.Services))
		partners = append(partners, p)
	}
	for i, first := range partners {
		for _, second := range partners[i+1:] {
			if shared := first.covered.Intersect(second.covered); !shared.Empty() {
				report.Overlaps = append(report.Overlaps, describeOverlap(first, second, shared))
			}
		}
	}
	return report
}

// Err returns the Errors of all dCDNs.
func (r Report) Err() error {
	var faults diag.Report
	for _, dcdn := range r.DCDNs {
		for _, fault := range dcdn.Errors {
			faults.Errorf("dCDN %s: %s", dcdn.Name, fault)
		}
	}
	return faults.Err()
}

type partner struct {
	router.DCDN
	covered *footprint.Set
	// offers holds the footprints that can make it a candidate, by where those
	// come from: its targets, else its delivery protocols, else any capability.
	offers [3][]*footprint.Coverage
	faults diag.Report
}

// resolvePartner resolves every capability in every namespace.
func resolvePartner(dcdn router.DCDN, geo *footprint.Geo, resolver *footprint.Resolver) partner {
	p := partner{DCDN: dcdn}
	if dcdn.Advertisement == nil {
		return p
	}
	names := []string{""}
	for _, namespace := range dcdn.Footprints.Namespaces {
		names = append(names, namespace.Name)
	}
	ctx := dcdn.Footprints
	ctx.Geo = geo
	var lists [][]footprint.Footprint
	for _, capability := range dcdn.Advertisement.Capabilities {
		lists = append(lists, capability.Footprints)
	}
	for _, ctx.Namespace = range names {
		for i, coverage := range resolver.ResolveAll(lists, ctx) {
			p.faults.AddWarnings(coverage.Problems)
			if err := coverage.Err(); err != nil {
				for line := range strings.SplitSeq(err.Error(), "\n") {
					p.faults.Errorf("%s", line)
				}
			}
			p.addOffer(dcdn.Advertisement.Capabilities[i], coverage)
		}
	}
	return p
}

func (p *partner) addOffer(capability fci.Capability, coverage *footprint.Coverage) {
	switch {
	case capability.Target != nil:
		if capability.Target.DNS != nil || capability.Target.HTTP != nil {
			p.offers[0] = append(p.offers[0], coverage)
		}
	case capability.Type == fci.TypeDeliveryProtocol:
		p.offers[1] = append(p.offers[1], coverage)
	default:
		p.offers[2] = append(p.offers[2], coverage)
	}
}

func (p *partner) describe(world countries, services []router.Service) DCDN {
	described := DCDN{Name: p.Name, Size: Measure(p.covered), Countries: world.divide(p.covered)}
	if p.covered.Empty() {
		described.Why = p.whyNobody(services)
	}
	if err := p.faults.Err(); err != nil {
		described.Errors = strings.Split(err.Error(), "\n")
	}
	described.Problems = slices.DeleteFunc(p.faults.Warnings(), func(problem string) bool {
		return slices.Contains(described.Errors, problem)
	})
	for _, namespace := range p.Footprints.Namespaces {
		described.Namespaces = append(described.Namespaces,
			Namespace{namespace.Name, namespace.Resource, appendNames([]string{}, namespace.Footprints)})
	}
	return described
}

func appendNames(names []string, footprints []footprint.Named) []string {
	for _, named := range footprints {
		if named.Name != "" {
			names = append(names, named.Name)
		}
		names = appendNames(names, named.Children)
	}
	return names
}

func (p *partner) whyNobody(services []router.Service) string {
	uses := func(s router.Service) bool { return len(s.DCDNs) == 0 || slices.Contains(s.DCDNs, p.Name) }
	matches := func(c *footprint.Coverage) bool { return !c.Sure.Empty() || !c.Maybe.Empty() }
	offers := p.offers[0]
	if p.Target != nil {
		offers = slices.Concat(p.offers[:]...)
	}
	switch {
	case p.Advertisement == nil:
		return "there is no advertisement"
	case !slices.ContainsFunc(services, uses):
		return "no service uses it"
	case len(p.offers[0]) == 0 && p.Target == nil:
		return "it advertises no redirect target, and the config gives it no target"
	case !slices.ContainsFunc(offers, matches):
		return "none of its footprints matches a client"
	}
	return "where its footprints match, it lacks the host, namespace or a capability that the services need"
}

func describeOverlap(first, second partner, shared *footprint.Set) Overlap {
	overlap := Overlap{
		DCDNs:      [2]string{first.Name, second.Name},
		Priorities: [2]int{first.Priority, second.Priority},
		Size:       Measure(shared),
	}
	for network := range shared.Prefixes() {
		if len(overlap.Examples) == examplesPerOverlap {
			break
		}
		advertised := [2]string{first.advertised(network.Addr()), second.advertised(network.Addr())}
		overlap.Examples = append(overlap.Examples, Example{network, advertised})
	}
	return overlap
}

func (p *partner) advertised(addr netip.Addr) string {
	for _, offers := range p.offers {
		for _, coverage := range slices.Backward(offers) {
			if coverage.Sure.Contains(addr) || coverage.Maybe.Contains(addr) {
				return coverage.Explain(addr)
			}
		}
	}
	return "the target in the config"
}
