package dnsfront

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/router"
)

// resolveService answers for a routed name, or reports that the chosen dCDN
// has to be asked.
func (a *answer) resolveService() (waits bool) {
	node, qtype := a.found.node, a.question.Qtype
	if !isAddressType(qtype) && (node.isApex() || node.has(qtype)) {
		a.found.kind = matchStatic
		a.resolveStatic()
		return false
	}
	if !a.routed {
		a.route(a.key, qtype, node.isApex())
	}
	a.request.Host = a.key // the fast path's key is in a buffer that the next query reuses
	for a.passOverUnusable(); a.decision.Recursive; a.passOverUnusable() {
		if a.server.reserveRecursion() {
			return true
		}
		a.passOverFailed()
	}
	a.addDecision()
	return false
}

// passOverUnusable moves on from dCDNs that would need a CNAME at the apex.
func (a *answer) passOverUnusable() {
	d := &a.decision
	for a.found.node.isApex() && d.Outcome == router.Delegated && !d.Recursive && !d.Target.Addr.IsValid() {
		a.passOver()
	}
}

func (a *answer) addDecision() {
	switch target := a.decision.Target; {
	case target != nil && target.Addr.IsValid():
		a.addAddresses([]netip.Addr{target.Addr})
	case a.found.node.isApex():
		a.addApexFallback()
	case a.targetAnswers(a.question.Qtype):
		a.addAlias(target.Name)
	default:
		a.unavailable()
	}
}

// addApexFallback answers with the addresses that a zone file gives for the
// apex or, failing those, for the fallback's name.
func (a *answer) addApexFallback() {
	node := a.found.node
	if target := a.decision.Target; target != nil && !node.hasAddress() {
		node = a.names[keyOf(target.Name)]
	}
	if node == nil || !node.hasAddress() {
		a.unavailable()
		return
	}
	a.add(a.question.Name, node.records[a.question.Qtype])
	for _, rr := range a.reply.Answer {
		rr.Header().Ttl = a.decision.TTL
	}
	a.conclude()
}

// addAlias answers every type alike, since a resolver that holds a CNAME
// follows it for all of them.
func (a *answer) addAlias(name string) {
	a.reply.Answer = []dns.RR{&dns.CNAME{Hdr: a.header(dns.TypeCNAME), Target: dns.Fqdn(name)}}
	a.conclude()
}

func (a *answer) addAddresses(addrs []netip.Addr) {
	qtype := a.question.Qtype
	if qtype == dns.TypeANY && len(addrs) > 0 {
		qtype = addressType(addrs[0])
	}
	for i, addr := range addrs {
		switch {
		case addressType(addr) != qtype || slices.Contains(addrs[:i], addr):
		case addr.Is4():
			a.reply.Answer = append(a.reply.Answer, &dns.A{Hdr: a.header(qtype), A: addr.AsSlice()})
		default:
			a.reply.Answer = append(a.reply.Answer, &dns.AAAA{Hdr: a.header(qtype), AAAA: addr.AsSlice()})
		}
	}
	a.conclude()
}

func (a *answer) header(rrtype uint16) dns.RR_Header {
	return dns.RR_Header{Name: a.question.Name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: a.decision.TTL}
}

// conclude scopes an empty answer like any other. RFC 7871 prefers scope 0
// there, but that would deny the type to networks whose dCDN has it.
func (a *answer) conclude() {
	a.reply.Authoritative, a.scope = true, a.viewer.scope(a.decision.Scope)
	if len(a.reply.Answer) == 0 {
		a.deny(a.found.node.zone, a.decision.TTL)
		return
	}
	a.outcome = a.routedOutcome()
}

func (a *answer) unavailable() {
	a.reject(dns.RcodeServerFailure, outcomeUnavailable)
	a.scope = a.viewer.scope(a.decision.Scope)
}
