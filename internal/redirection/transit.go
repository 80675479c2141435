package redirection

import (
	"context"
	"errors"
	"slices"
	"time"
)

// A transit is an upstream's request while we answer it. It travels in the
// context from the server, through the router's pipeline, to the client, and
// brings back what our dCDNs said. A nil *transit is a viewer's own request.
type transit struct {
	received *request

	failed    bool      // some dCDN gave no answer
	refusal   *refusal  // why, if it said
	expires   time.Time // of a dCDN's answer; zero if none gave one
	narrowest int       // of the scopes that the dCDNs' replies hold for
}

type transitKey struct{}

var errLastHop = refuse(codeTooManyHops, "we would have to ask another CDN, and max-hops does not allow it")

func (t *transit) in(ctx context.Context) context.Context {
	return context.WithValue(ctx, transitKey{}, t)
}

func transitOf(ctx context.Context) *transit {
	t, _ := ctx.Value(transitKey{}).(*transit)
	return t
}

// mayForward reports whether max-hops leaves room for another CDN (section 4.8).
func (t *transit) mayForward() bool {
	if t == nil {
		return true
	}
	hops := len(t.received.Path)
	return hops < maxPathLength && (t.received.MaxHops == nil || hops < *t.received.MaxHops)
}

// forward makes q a cascaded request.
func (t *transit) forward(q *request) {
	if t == nil {
		return
	}
	q.Path = slices.Concat(t.received.Path, q.Path)
	// Our own max-hops counts from us, the upstream's from the first CDN.
	if q.MaxHops != nil {
		q.MaxHops = new(*q.MaxHops + len(t.received.Path))
	}
	if limit := t.received.MaxHops; limit != nil && (q.MaxHops == nil || *limit < *q.MaxHops) {
		q.MaxHops = limit
	}
	if q.DNS != nil {
		q.DNS.DNSOnly = true // section 4.4.1
	}
}

func (t *transit) record(q *request, answer *cached, err error) {
	switch {
	case t == nil:
	case err == nil:
		t.expires, t.narrowest = answer.expires, max(t.narrowest, answer.scopeFor(q))
	default:
		// The dCDN might have taken this client's neighbour.
		t.failed, t.narrowest = true, max(t.narrowest, q.clientBits())
		if r, ok := errors.AsType[*refusal](err); ok && (t.refusal == nil || t.refusal.Code != codeLoop) {
			t.refusal = r
		}
	}
}
