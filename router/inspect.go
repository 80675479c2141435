package router

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/ucdn/ucdn/footprint"
)

// Service returns the index of the service that has a host.
func (t *Table) Service(host string) (index int, ok bool) {
	if s := t.hosts.find(host); s != nil {
		return int(s.service), true
	}
	return -1, false
}

// NeedsHeaders reports whether any footprint depends on the request, and so
// whether Request.Header must be filled in.
func (t *Table) NeedsHeaders() bool { return t.needsHeaders }

func (t *Table) partnerNamed(dcdn string) int {
	return slices.IndexFunc(t.partners, func(p *partner) bool { return p.Name == dcdn })
}

// Targets returns the targets that a dCDN has for any service.
func (t *Table) Targets(dcdn string) []*Target {
	i := t.partnerNamed(dcdn)
	if i < 0 {
		return nil
	}
	return slices.SortedFunc(maps.Values(t.partners[i].targets), func(a, b *Target) int {
		return cmp.Or(cmp.Compare(a.Host, b.Host), cmp.Compare(a.Scheme, b.Scheme), cmp.Compare(a.PathPrefix, b.PathPrefix))
	})
}

// Warnings returns what could not be evaluated in a dCDN's footprints.
func (t *Table) Warnings(dcdn string) []string {
	if i := t.partnerNamed(dcdn); i >= 0 {
		return t.partners[i].report.Warnings()
	}
	return nil
}

// verdicts yields a dCDN's verdict for every region and kind of request of a service.
func (t *Table) verdicts(service int, dcdn string) iter.Seq2[Mode, verdict] {
	return func(yield func(Mode, verdict) bool) {
		i := t.partnerNamed(dcdn)
		if i < 0 || service < 0 || service >= len(t.servicePolicies) {
			return
		}
		for _, policy := range t.servicePolicies[service] {
			profiles := []*profile{policy.dns, policy.http[0], policy.http[1]}
			for _, path := range policy.byPath {
				profiles = append(profiles, path[:]...)
			}
			for _, p := range profiles {
				if p == nil || p.views[i] == nil {
					continue
				}
				for _, v := range p.views[i].verdicts {
					if !yield(p.mode, v) {
						return
					}
				}
			}
		}
	}
}

// Serves reports whether a dCDN is a candidate for any request of a service.
func (t *Table) Serves(service int, dcdn string) bool {
	for _, v := range t.verdicts(service, dcdn) {
		if v.offer != nil {
			return true
		}
	}
	return false
}

// Lacks says what a dCDN is missing for some of a service's requests, in places
// that it otherwise covers. Each entry starts with the mode that it holds for.
func (t *Table) Lacks(service int, dcdn string) (lacks []string) {
	for mode, v := range t.verdicts(service, dcdn) {
		if v.lacking {
			lacks = appendNew(lacks, mode.String()+": "+v.why)
		}
	}
	return lacks
}

// Coverage returns the clients for whom a dCDN is a candidate for some request.
func (t *Table) Coverage(dcdn string) *footprint.Set {
	i := t.partnerNamed(dcdn)
	covered := make([]uint32, len(t.classes))
	for class, entries := range t.classes {
		covered[class] = uint32(one(slices.ContainsFunc(entries, func(e entry) bool { return int(e.partner) == i })))
	}
	x := t.partition.index.merged(covered)
	var prefixes []netip.Prefix
	for _, addr := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		for addr.IsValid() {
			inside, scope := x.lookup(addr)
			prefix := netip.PrefixFrom(addr, scope)
			// IPv4-mapped addresses are routed as IPv4, which is listed already.
			if inside == 1 && !addr.Is4In6() {
				prefixes = append(prefixes, prefix)
			}
			addr = lastAddr(prefix).Next()
		}
	}
	return footprint.NewSet(prefixes...)
}

func lastAddr(prefix netip.Prefix) netip.Addr {
	octets := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(octets); bit++ {
		octets[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(octets)
	return last
}
