package dnsfront

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/router"
)

// targetKinds tells which dCDNs can answer which query. A target that is an
// address answers only A or only AAAA; one that is a name cannot be at an apex.
type targetKinds struct {
	anyAddress bool
	// The dCDNs that have targets, but none of the kind.
	noIPv4OrName, noIPv6OrName, noAddress []string
}

func classifyTargets(cfg *config.Config, table *router.Table) (kinds targetKinds) {
	for i := range cfg.DCDNs {
		name := cfg.DCDNs[i].Name
		var v4, v6, named bool
		for _, target := range table.Targets(name) {
			v4, v6, named = v4 || target.Addr.Is4(), v6 || target.Addr.Is6(), named || !target.Addr.IsValid()
		}
		kinds.anyAddress = kinds.anyAddress || v4 || v6
		switch {
		case v6 && !v4 && !named:
			kinds.noIPv4OrName = append(kinds.noIPv4OrName, name)
		case v4 && !v6 && !named:
			kinds.noIPv6OrName = append(kinds.noIPv6OrName, name)
		case named && !v4 && !v6:
			kinds.noAddress = append(kinds.noAddress, name)
		}
	}
	return kinds
}

func isAddressType(qtype uint16) bool { return qtype == dns.TypeA || qtype == dns.TypeAAAA }

// isDataType is false for the types that no zone can hold (RFC 6895, section 3.1).
func isDataType(rrtype uint16) bool {
	return rrtype != 0 && rrtype != dns.TypeOPT && (rrtype < 128 || rrtype > 255)
}

func addressType(addr netip.Addr) uint16 {
	if addr.Is4() {
		return dns.TypeA
	}
	return dns.TypeAAAA
}

// route sets r.decision. Only a query that sends a viewer somewhere counts
// against a dCDN's limits; any other is a dry run.
func (r *responder) route(key string, qtype uint16, atApex bool) {
	r.routed = true
	r.viewer = locateViewer(r.edns.subnet, r.source.Addr(), r.privateSubnets)
	request := &r.request
	request.Client, request.Mode, request.Host, request.Lane = r.viewer.addr, router.DNS, key, r.lane
	request.DryRun = !isAddressType(qtype)
	if atApex {
		request.Skip = r.targets.noAddress
	}
	if r.targets.anyAddress && !request.DryRun && r.meetsOtherFamily(qtype) {
		return
	}
	r.reroute()
}

// meetsOtherFamily finds out by a dry run whether the viewer's dCDN has only
// the other address family. Then the answer is empty, and the viewer gets
// there by its other query. If not, the counted run must not draw such a dCDN.
func (r *responder) meetsOtherFamily(qtype uint16) bool {
	r.request.DryRun = true
	r.reroute()
	if d := &r.decision; d.Outcome == router.Delegated && !d.Recursive && d.Target.Addr.IsValid() && !r.targetAnswers(qtype) {
		return true
	}
	unable := r.targets.noIPv4OrName
	if qtype == dns.TypeAAAA {
		unable = r.targets.noIPv6OrName
	}
	if len(r.request.Skip) > 0 {
		unable = slices.Concat(unable, r.request.Skip)
	}
	r.request.DryRun, r.request.Skip = false, unable
	return false
}

// reroute makes a new decision. Since the one before led to it, the narrower
// of their scopes holds.
func (r *responder) reroute() {
	scope := r.decision.Scope
	r.decision = r.table.Route(&r.request)
	r.decision.Scope = max(r.decision.Scope, scope)
}

// passOver routes again without the dCDN that was chosen.
func (r *responder) passOver() {
	r.request.Skip = append(slices.Clip(r.request.Skip), r.decision.DCDN)
	r.reroute()
}

// targetAnswers reports whether the chosen target makes a record for the query.
func (r *responder) targetAnswers(qtype uint16) bool {
	switch target := r.decision.Target; {
	case target == nil:
		return false
	case target.Addr.IsValid():
		return addressType(target.Addr) == qtype
	default:
		return target.Name != r.request.Host // an alias for itself would be a loop
	}
}

// routedOutcome is the outcome of a query that got its target's record.
func (r *responder) routedOutcome() outcome {
	switch {
	case r.request.DryRun:
		return outcomeAnswered
	case r.decision.Outcome == router.Delegated:
		return outcomeDelegated
	default:
		return outcomeFallback
	}
}
