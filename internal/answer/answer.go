package answer

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"slices"

	"github.com/ucdn/ucdn/router"
)

// retryAfter is in seconds. Limits are weighed anew every second, but room
// returns only as viewers leave.
const retryAfter = "5"

// Decide answers a request whose Header, if it has one, is complete. It counts
// the delegation unless r is a dry run, and leaves players out.
func (p *Pipeline) Decide(ctx context.Context, r *router.Request) *Exchange {
	x := &Exchange{Request: *r, Origin: r.Header.Get("Origin")}
	p.Rules().Answer(ctx, x)
	return x
}

// Answer fills in the reply. It may wait for a dCDN, and leaves players out.
func (r *Rules) Answer(ctx context.Context, x *Exchange) {
	if r.admit(x) {
		r.route(ctx, x)
	}
	r.runResponseStage(x)
}

// Serve answers a viewer's own request. It writes nothing, and reports false,
// if that is left to the caller.
func (r *Rules) Serve(w http.ResponseWriter, viewer *http.Request, x *Exchange) bool {
	if r.admit(x) {
		if r.isForPlayers(x) {
			x.Outcome, x.Status = Player, http.StatusOK
		} else {
			r.route(viewer.Context(), x)
		}
	}
	r.runResponseStage(x)
	switch {
	case x.LeftToCaller():
		return false
	case x.Outcome == Player:
		x.CopyFields(w.Header())
		r.hooks.Players.Serve(w, viewer, &x.Request)
	default:
		x.Send(w)
	}
	return true
}

// TryAnswer is Serve for a caller that must not wait and writes the reply
// itself. If it reports false, the request must be served after Resume. It does
// not allocate for a service without stages or a CORS policy.
func (r *Rules) TryAnswer(x *Exchange) bool {
	if r.admit(x) {
		if r.isForPlayers(x) {
			return false
		}
		x.Decision, x.routed = r.table.Route(&x.Request), true
		if x.Decision.Recursive {
			return false
		}
		r.conclude(x)
	}
	r.runResponseStage(x)
	return true
}

// admit takes the steps before Route. If it reports false, it has set the reply.
func (r *Rules) admit(x *Exchange) bool {
	var known bool
	if x.service, known = r.table.Service(x.Host); !known {
		x.service = -1
		x.refuse(UnknownHost, http.StatusNotFound, "unknown host\n", "no service has this host")
		return false
	}
	if x.Mode == router.DNS {
		return true
	}
	if !validURI(x.URI) {
		x.service = -1
		x.refuse(Invalid, http.StatusBadRequest, "invalid request target\n", "the request target is not a path and a query")
		return false
	}
	host := r.metadataOf(x.service, x.Host)
	if (host != nil || r.stages[x.service] != nil) && !r.enforce(x, host) {
		r.addCORS(x, host, false)
		return false
	}
	return r.admitOrigin(x, host)
}

func (r *Rules) isForPlayers(x *Exchange) bool {
	return r.hooks.Players != nil && !x.routed && (x.Method == http.MethodGet || x.Method == http.MethodHead) &&
		r.hooks.Players.Handles(x.service, x.URI)
}

// route moves on to the next candidate whenever a recursive dCDN fails.
func (r *Rules) route(ctx context.Context, x *Exchange) {
	for {
		switch {
		case x.trace != nil:
			*x.trace = r.table.Explain(&x.Request)
			x.Decision = x.trace.Decision
		case !x.routed:
			x.Decision = r.table.Route(&x.Request)
		}
		if !x.Decision.Recursive || x.DryRun {
			r.conclude(x)
			return
		}
		if r.askDCDN(ctx, x) == nil {
			return
		}
		x.Skip, x.routed = append(slices.Clip(x.Skip), x.Decision.DCDN), false
	}
}

func (r *Rules) askDCDN(ctx context.Context, x *Exchange) error {
	if r.hooks.Redirection == nil {
		return errors.ErrUnsupported
	}
	if x.Mode == router.DNS {
		return r.askDCDNByName(ctx, x)
	}
	status, location, err := r.hooks.Redirection.HTTP(ctx, x.Decision.DCDN, &x.Request)
	if err != nil {
		return err
	}
	_, authority, _ := cutURL(location)
	x.Decision.Target = targetAt(authority)
	r.conclude(x)
	x.Status, x.Location = status, append(x.Location[:0], location...)
	return nil
}

func (r *Rules) askDCDNByName(ctx context.Context, x *Exchange) error {
	const typeA, typeAAAA = 1, 28
	qtype := uint16(typeA)
	if x.Client.Is6() {
		qtype = typeAAAA
	}
	name, addrs, ttl, scope, err := r.hooks.Redirection.DNS(ctx, x.Decision.DCDN, &x.Request, x.Client, netip.Prefix{}, qtype)
	if err != nil {
		return err
	}
	if name == "" && len(addrs) > 0 {
		name = addrs[0].String()
	}
	x.Decision.Target = targetAt(name)
	x.Decision.TTL, x.Decision.Scope = min(ttl, x.Decision.TTL), max(scope, x.Decision.Scope)
	r.conclude(x)
	return nil
}

// targetAt stands for the place that a dCDN named for one request.
func targetAt(host string) *router.Target {
	target := &router.Target{Name: router.CleanHost(host)}
	target.Host = host
	return target
}

// conclude turns the decision into a reply.
func (r *Rules) conclude(x *Exchange) {
	d := &x.Decision
	switch d.Outcome {
	case router.Delegated:
		x.Outcome = Delegated
	case router.Fallback:
		x.Outcome = Fallback
	default:
		x.refuse(Unavailable, http.StatusServiceUnavailable, "no CDN can take this request now\n", d.Reason)
		x.add("Retry-After", retryAfter)
		return
	}
	if x.Reason = d.Reason; x.Mode == router.DNS {
		return
	}
	x.Status = r.settings.OtherStatus
	if x.Method == http.MethodGet || x.Method == http.MethodHead {
		x.Status = r.settings.Status
	}
	x.Location = d.AppendLocation(x.Location, &x.Request)
	x.add("Cache-Control", r.settings.CacheControl)
}
