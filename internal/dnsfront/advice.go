package dnsfront

import (
	"net"
	"net/netip"
	"strings"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
)

// advise warns of what is valid, but will not resolve as its author may think.
func advise(cfg *config.Config, all names, report *diag.Report) {
	if len(cfg.Listen.DNS) == 0 && len(cfg.Zones) == 0 {
		return
	}
	if len(cfg.Zones) == 0 {
		report.Warnf("%s: there are no zones, so every query is refused; add one under zones", cfg.Place(&cfg.Listen.DNS))
		return
	}
	for i := range cfg.Zones {
		adviseOnNameservers(cfg, &cfg.Zones[i], all, report)
	}
	for i := range cfg.Services {
		service := &cfg.Services[i]
		for j := range service.Hosts {
			if advice := hostAdvice(cfg, string(service.Hosts[j]), all); advice != "" {
				report.Warnf("%s: %s %s", cfg.Place(&service.Hosts[j]), service.Hosts[j], advice)
			}
		}
		if service.Fallback != nil && all.lacksAddress(hostKey(service.Fallback.Host)) {
			report.Warnf("%s: %s is in one of our zones but has no address there; add an A or AAAA record to the zone's file",
				cfg.Place(&service.Fallback.Host), service.Fallback.Host)
		}
	}
}

func adviseOnNameservers(cfg *config.Config, source *config.Zone, all names, report *diag.Report) {
	for _, rr := range all[string(source.Name)].records[dns.TypeNS] {
		if key := keyOf(rr.(*dns.NS).Ns); all.lacksAddress(key) {
			report.Warnf("%s: the name server %s is in one of our zones but has no address there; add an A or AAAA record to the zone's file",
				cfg.Place(source), key)
		}
	}
}

func hostAdvice(cfg *config.Config, key string, all names) string {
	servesHTTP := len(cfg.Listen.HTTP)+len(cfg.Listen.HTTPS)+len(cfg.Listen.API) > 0
	switch node := all[key]; {
	case node == nil:
		return "is outside every zone, so DNS queries for it are refused; add its zone under zones, " +
			"or route a name in one of the zones and make this host a CNAME for it"
	case node.cut != nil:
		return "is delegated by NS records in the zone's file, so it is not routed by DNS"
	case node.isApex():
		return "is the apex of its zone, which cannot be a CNAME, so DNS passes over every dCDN whose target is a name; " +
			"route a name below the apex instead, or use targets that are addresses, and for other viewers " +
			"a fallback that is an address or A and AAAA records in the zone's file"
	case !node.routed && !servesHTTP: // with HTTP, this is how viewers reach the redirector
		return "has an address or a CNAME in the zone's file, so it is not routed by DNS; remove the record to route it"
	case node.routed && len(node.records) > 0:
		return "has records in the zone's file, which a resolver will not see while it holds the service's CNAME; " +
			"move them to the parent name (as for CAA) or to a name below"
	}
	return ""
}

// hostKey returns the key of a target's host, or "" for an address.
func hostKey(endpoint string) string {
	if host, _, err := net.SplitHostPort(endpoint); err == nil {
		endpoint = host
	}
	if _, err := netip.ParseAddr(strings.Trim(endpoint, "[]")); err == nil {
		return ""
	}
	return keyOf(endpoint)
}

// lacksAddress reports whether a name is ours to answer and leads nowhere.
func (n names) lacksAddress(key string) bool {
	node, exact := n.enclosing(key)
	if node == nil || node.cut != nil {
		return false
	}
	if !exact {
		node = node.wildcard
	}
	return node == nil || !node.hasAddress() && !node.has(dns.TypeCNAME)
}
