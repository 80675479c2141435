package answer

import (
	"context"
	"net/http"

	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// Verdict is a reply as the API gives it.
type Verdict struct {
	// DCDN is empty unless the request is delegated.
	DCDN string `json:"dcdn"`
	// Host is the target's, with any port in HTTP mode.
	Host      string `json:"host"`
	Location  string `json:"location"`
	Reason    string `json:"reason"`
	Outcome   string `json:"outcome"`
	Service   string `json:"service,omitempty"`
	Transport string `json:"transport,omitempty"`

	// What the redirector would send, in HTTP mode.
	Status  int         `json:"status,omitempty"`
	Headers http.Header `json:"headers,omitempty"`
	Body    string      `json:"body,omitempty"`

	// What the DNS server would, in DNS mode.
	TTL   *uint32 `json:"ttl,omitempty"`
	Scope *int    `json:"scope,omitempty"`
}

// Verdict describes an exchange that these rules have answered.
func (r *Rules) Verdict(x *Exchange) Verdict {
	v := Verdict{Location: string(x.Location), Reason: x.Reason, Outcome: x.Outcome.String()}
	if x.service >= 0 {
		v.Service = r.services[x.service].Name
	}
	if x.Mode == router.HTTP {
		v.Status, v.Headers, v.Body = x.Status, http.Header{}, x.Body
		x.CopyFields(v.Headers)
	}
	if x.Outcome != Delegated && x.Outcome != Fallback {
		return v
	}
	d := &x.Decision
	v.DCDN, v.Transport = d.DCDN, d.Transport
	if d.Target != nil {
		v.Host = d.Target.Host
	}
	if x.Mode == router.DNS {
		v.Host, v.TTL, v.Scope = router.CleanHost(v.Host), new(d.TTL), new(d.Scope)
	}
	return v
}

// Explanation is a Verdict and how it came about.
type Explanation struct {
	Verdict
	// Recursive says that the dCDN's redirection interface would be asked for the target.
	Recursive  bool               `json:"recursive,omitempty"`
	Candidates []router.Candidate `json:"candidates"`
	// Pattern is the path pattern that selects Metadata, which is what is in force.
	Pattern  string            `json:"pattern,omitempty"`
	Metadata []metadata.Object `json:"metadata,omitempty"`
	// Stages names the rules of the router's own stages that fired.
	Stages []string `json:"stages,omitempty"`
	// RewrittenURI is set if they changed the path or query.
	RewrittenURI string `json:"rewritten-uri,omitempty"`
	CacheKey     string `json:"cache-key,omitempty"`
	// CacheKeyError says why the key's expression has no value.
	CacheKeyError string `json:"cache-key-error,omitempty"`
}

// Explain makes a dry run, and says why it ended as it did.
func (p *Pipeline) Explain(ctx context.Context, request router.Request) Explanation {
	request.DryRun, request.Header = true, request.Header.Clone()
	rules := p.Rules()
	x := &Exchange{Request: request, Origin: request.Header.Get("Origin"), trace: new(router.Trace)}
	rules.Answer(ctx, x)
	e := Explanation{
		Verdict: rules.Verdict(x), Recursive: x.Decision.Recursive, Stages: x.stage.Fired,
		Candidates: append([]router.Candidate{}, x.trace.Candidates...),
	}
	if x.URI != request.URI {
		e.RewrittenURI = x.URI
	}
	if x.service < 0 || x.Mode == router.DNS {
		return e
	}
	if host := rules.metadataOf(x.service, x.Host); host != nil {
		effective, env := host.Resolve(x.URI), rules.envOf(&x.Request, true)
		e.Pattern, e.Metadata = effective.Pattern, effective.Objects
		var err error
		if e.CacheKey, err = effective.CacheKey(&env); err != nil {
			e.CacheKeyError = err.Error()
		}
	}
	return e
}
