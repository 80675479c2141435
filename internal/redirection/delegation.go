package redirection

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

// A delegation is the routing of one request from an upstream.
type delegation struct {
	transit
	server   *Server
	state    *node.State
	service  *config.Service // nil for an unknown host
	request  router.Request
	decision router.Decision
	// covered says that some dCDN may take the client, if it has room.
	covered bool
	// ruledOut says why a candidate was not tried.
	ruledOut *refusal
}

func newDelegation(server *Server, state *node.State, q *request) *delegation {
	d := &delegation{transit: transit{received: q}, server: server, state: state, request: router.Request{Client: q.client()}}
	if r := &d.request; q.DNS != nil {
		r.Mode, r.Host = router.DNS, q.DNS.Name
	} else {
		r.Secure, r.Host, r.URI = splitURL(q.HTTP.URL)
		r.Host, r.Method, r.Header = router.CleanHost(r.Host), q.HTTP.Method, q.HTTP.Header
	}
	if index, ok := state.Table.Service(d.request.Host); ok {
		d.service = &state.Config.Services[index]
	}
	return d
}

func (d *delegation) decide(ctx context.Context) (*response, *refusal) {
	d.ruleOut()
	if ctx = d.in(ctx); d.received.DNS != nil {
		return d.decideDNS(ctx)
	}
	return d.decideHTTP(ctx)
}

// ruleOut skips the candidates that max-hops and dns-only forbid, before
// anything is counted against them.
func (d *delegation) ruleOut() {
	dnsOnly := d.received.DNS != nil && d.received.DNS.DNSOnly
	for _, offer := range d.state.Table.Offers(&d.request) {
		switch {
		case offer.Outcome != router.Delegated:
			continue
		case offer.Recursive && !d.mayForward():
			d.ruledOut = errLastHop
		case !offer.Recursive && dnsOnly && !d.namesCaches(offer.DCDN):
			d.ruledOut = refuse(codeRedirectionProtocol, "dns-only asks for caches, and we could only name another request router")
		default:
			d.covered = true
			continue
		}
		d.request.Skip = append(d.request.Skip, offer.DCDN)
	}
}

func (d *delegation) namesCaches(dcdn string) bool {
	cascade := d.state.Config.Cascade
	return cascade != nil && slices.Contains(cascade.CacheTargets, dcdn)
}

// whyUnavailable picks the error for a request that nobody took.
func (d *delegation) whyUnavailable() *refusal {
	switch {
	case d.refusal != nil && d.refusal.Code > codeCannotServe && d.refusal.Code <= codeRedirectionProtocol:
		// What a dCDN wrote is for us, not for our upstream.
		return refuse(d.refusal.Code, "a CDN further down the chain answered: %s", codeNames[d.refusal.Code])
	case d.failed:
		return refuse(codeCannotServe, "a CDN further down the chain gave no answer")
	case d.covered:
		return refuse(codeNoCapacity, "no capacity is left for this client")
	case d.ruledOut != nil:
		return d.ruledOut
	}
	return refuse(codeCannotServe, "we do not cover this client and request")
}

func (d *delegation) decideHTTP(ctx context.Context) (*response, *refusal) {
	x := d.server.pipeline.Decide(ctx, &d.request)
	d.decision = x.Decision
	switch {
	case isRedirect(x.Status) && len(x.Location) > 0:
		return &response{HTTP: &httpResponse{
			Status: x.Status, Version: "HTTP/1.1", Reason: http.StatusText(x.Status), URL: d.received.HTTP.URL, Location: string(x.Location),
		}}, nil
	case x.Outcome == answer.Unavailable:
		return nil, d.whyUnavailable()
	case x.Outcome == answer.Invalid:
		return nil, refuse(codeBadRequest, "cs-uri is not a URL that we serve")
	}
	return nil, refuse(codeCannotServe, "we would answer this viewer with %d, not with a redirect", x.Status)
}

func (d *delegation) decideDNS(ctx context.Context) (*response, *refusal) {
	q := d.received.DNS
	for {
		d.decision = d.state.Table.Route(&d.request)
		target := d.decision.Target
		switch {
		case d.decision.Recursive:
			forwarded := *q
			if reply, err := d.server.client.ask(ctx, d.decision.DCDN, &request{DNS: &forwarded}); err == nil {
				records := *reply.DNS
				records.TTL = min(records.TTL, d.decision.TTL)
				return &response{DNS: &records}, nil
			}
			d.request.Skip = append(d.request.Skip, d.decision.DCDN)
			continue
		case target == nil:
			return nil, d.whyUnavailable()
		}
		records := &dnsResponse{Name: q.Name, TTL: d.decision.TTL}
		switch {
		case target.Addr.Is4():
			records.A = []netip.Addr{target.Addr}
		case target.Addr.Is6():
			records.AAAA = []netip.Addr{target.Addr}
		default:
			records.CNAME = []string{target.Name}
		}
		return &response{DNS: records}, nil
	}
}

// scope returns the length of the prefix whose clients all get this answer.
// ACLs and stages may tell any two clients apart, so they allow none.
func (d *delegation) scope() (bits int, ok bool) {
	hasPolicy := d.service.Metadata != "" || d.service.Stages != ""
	return max(d.decision.Scope, d.narrowest), d.received.DNS != nil || !hasPolicy
}

// lifetime is the TTL, which shortens as a limit nears, and no longer than a
// dCDN allowed for its own answer.
func (d *delegation) lifetime() time.Duration {
	lifetime := time.Duration(d.decision.TTL) * time.Second
	if !d.expires.IsZero() {
		return min(lifetime, time.Until(d.expires))
	}
	return lifetime
}
