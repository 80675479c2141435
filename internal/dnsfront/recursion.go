package dnsfront

import (
	"context"
	"time"
)

const (
	maxRecursions = 1024
	// recursionBudget is shared by all dCDNs that one query asks. A resolver
	// has given up by then.
	recursionBudget = 2 * time.Second
	// maxRecursiveAddresses keeps a dCDN's answer within one small datagram.
	maxRecursiveAddresses = 8
)

// reserveRecursion takes a place that the deferred reply gives back.
func (s *Server) reserveRecursion() bool {
	if s.recursor == nil {
		return false
	}
	select {
	case s.recursions <- struct{}{}:
		return true
	default:
		return false
	}
}

// deferred detaches the answer from its worker, which goes on to other queries.
func (a *answer) deferred(packet []byte) deferredReply {
	detached := *a.responder
	a.responder = &detached
	return func() (reply []byte) {
		defer func() { <-a.server.recursions }()
		defer a.recoverWithFailure(packet, &reply)
		ctx, cancel := context.WithTimeout(a.server.abandoned, recursionBudget)
		defer cancel()
		a.recurse(ctx)
		return a.finish(nil)
	}
}

func (a *answer) recurse(ctx context.Context) {
	for a.decision.Recursive {
		if ctx.Err() == nil && a.ask(ctx) {
			return
		}
		a.passOverFailed()
		a.passOverUnusable()
	}
	a.addDecision()
}

// ask reports whether the chosen dCDN gave an answer that we can pass on.
func (a *answer) ask(ctx context.Context) bool {
	d := &a.decision
	alias, addrs, ttl, scope, err := a.server.recursor.DNS(ctx, d.DCDN, &a.request, a.source.Addr(), a.viewer.subnet(a.edns.subnet), a.question.Qtype)
	if err != nil {
		return false // the recursor has logged it
	}
	target := keyOf(alias)
	if alias != "" && (target == "" || target == a.key || a.found.node.isApex()) {
		return false
	}
	d.TTL, d.Scope = min(d.TTL, ttl), min(max(d.Scope, scope), a.viewer.addr.BitLen())
	if alias != "" {
		a.addAlias(target)
	} else {
		a.addAddresses(addrs[:min(len(addrs), maxRecursiveAddresses)])
	}
	return true
}

// passOverFailed narrows the scope, so that a resolver does not keep a whole
// footprint from a dCDN because of one failure.
func (a *answer) passOverFailed() {
	const clientNetwork4, clientNetwork6 = 24, 48
	narrow := clientNetwork6
	if a.viewer.addr.Is4() {
		narrow = clientNetwork4
	}
	a.decision.Scope = max(a.decision.Scope, narrow)
	a.passOver()
}
