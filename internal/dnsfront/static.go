package dnsfront

import (
	"maps"
	"slices"

	"github.com/miekg/dns"
)

// maxAliases bounds the chain of CNAME records in one reply.
const maxAliases = 8

// findType is find, except that DS belongs to the parent's side of a delegation.
func (a *answer) findType(key string) match {
	found := a.find(key)
	if a.question.Qtype != dns.TypeDS || found.node == nil || a.names[key] != found.node {
		return found
	}
	if found.kind == matchReferral {
		return match{matchStatic, found.node}
	}
	if parent := found.node.zone.inParent; parent != nil && found.node.isApex() {
		return match{matchStatic, parent}
	}
	return found
}

// resolveStatic answers from the zone files (RFC 1034, section 4.3.2).
func (a *answer) resolveStatic() {
	if a.found.kind == matchReferral {
		a.reply.Ns = a.found.node.records[dns.TypeNS]
		a.addGlue(a.reply.Ns)
		return
	}
	a.reply.Authoritative = true
	owner, found := a.question.Name, a.found
	for visited := []*nameNode{found.node}; found.kind == matchStatic; visited = append(visited, found.node) {
		if records := a.selectRecords(found.node); len(records) > 0 {
			a.add(owner, records)
			a.addGlue(records)
			return
		}
		alias := found.node.records[dns.TypeCNAME]
		if len(alias) == 0 {
			a.deny(found.node.zone, maxTTL)
			return
		}
		a.add(owner, alias)
		owner = alias[0].(*dns.CNAME).Target
		// The chain stops before a routed name, whose answer has a scope of its
		// own, and at the edge of the zone, beyond which resolvers ask again anyway.
		found = a.findType(keyOf(owner))
		if found.node == nil || found.node.zone != a.found.node.zone || len(visited) == maxAliases ||
			found.kind == matchStatic && slices.Contains(visited, found.node) {
			return
		}
	}
	if found.kind == matchMissing {
		a.reject(dns.RcodeNameError, outcomeNXDomain)
		a.deny(found.node.zone, maxTTL)
	}
}

// selectRecords gives ANY a single set (RFC 8482, section 4.1).
func (a *answer) selectRecords(node *nameNode) []dns.RR {
	if a.question.Qtype == dns.TypeANY && len(node.records) > 0 {
		return node.records[slices.Min(slices.Collect(maps.Keys(node.records)))]
	}
	return node.records[a.question.Qtype]
}

// add puts records into the answer under the name as it was asked.
func (a *answer) add(owner string, records []dns.RR) {
	for _, rr := range records {
		rr = dns.Copy(rr)
		rr.Header().Name = owner
		a.reply.Answer = append(a.reply.Answer, rr)
	}
}

// addGlue adds the addresses that we hold of the name servers among records.
func (a *answer) addGlue(records []dns.RR) {
	for _, rr := range records {
		if server, ok := rr.(*dns.NS); ok {
			if node := a.names[keyOf(server.Ns)]; node != nil {
				a.reply.Extra = slices.Concat(a.reply.Extra, node.records[dns.TypeA], node.records[dns.TypeAAAA])
			}
		}
	}
}

// deny adds the SOA record that lets a resolver cache the lack of an answer.
func (a *answer) deny(z *zone, longest uint32) {
	soa := *z.negative
	soa.Hdr.Ttl = min(soa.Hdr.Ttl, longest)
	a.reply.Ns = []dns.RR{&soa}
}
