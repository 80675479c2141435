package config

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/diag"
)

// Peering holds what we serve to upstream CDNs.
type Peering struct {
	ProviderID string     `yaml:"provider-id" doc:"Our CDN provider ID, such as AS64500:0. Both sides of the RFC 7975 redirection interface need it."`
	Upstreams  []Upstream `yaml:"upstreams" doc:"The CDNs that may read our advertisement and telemetry, and ask our redirection interface."`
	Cascade    *Cascade   `yaml:"cascade" doc:"What we advertise to upstreams."`
}

// Upstream is a CDN that delegates to us.
type Upstream struct {
	Name            string   `yaml:"name" required:"true" doc:"The upstream's name in logs and metrics."`
	BearerTokenFile Path     `yaml:"bearer-token-file" doc:"Holds the token that it must send."`
	ClientCAFile    Path     `yaml:"client-ca-file" doc:"PEM roots, one of which must have issued its client certificate."`
	ClientName      Host     `yaml:"client-name" doc:"The DNS name that its client certificate must hold."`
	Services        []string `yaml:"services" doc:"The services that it may delegate. Default: all."`
}

// Cascade describes us as a dCDN.
type Cascade struct {
	DNSTarget         Host          `yaml:"dns-target" doc:"Where upstreams point their CNAMEs: a host of one of our services."`
	HTTPTarget        *Target       `yaml:"http-target" doc:"Where upstreams redirect viewers: a host of one of our services."`
	DeliveryProtocols []string      `yaml:"delivery-protocols" doc:"The protocols to advertise. Default: http/1.1 and https/1.1."`
	MaxAge            time.Duration `yaml:"max-age" default:"60s" doc:"How long upstreams may keep the advertisement."`
	CacheTargets      []string      `yaml:"cache-targets" doc:"The dCDNs whose DNS target names caches, not another router. Only these and recursive dCDNs take a dns-only request."`
	Own               *OwnCaches    `yaml:"own" doc:"Our own caches, which are the fallback of our services."`
}

// OwnCaches is what we add to our dCDNs' coverage, limits and usage.
type OwnCaches struct {
	Footprint []netip.Prefix `yaml:"footprint" doc:"The clients that they serve, beside those that our dCDNs cover."`
	Limits    []OwnLimit     `yaml:"limits" doc:"Their capacity."`
	Usage     *Endpoint      `yaml:"usage" doc:"A JSON object that gives their usage under the name of each limit type."`
}

// OwnLimit is the capacity of our own caches.
type OwnLimit struct {
	Type string  `yaml:"limit-type" required:"true" enum:"egress,requests,sessions,storage-size,storage-objects,cache-size" doc:"The limit's type, as in RFC 9808."`
	Hard float64 `yaml:"maximum-hard" required:"true" doc:"The usage that is never to be exceeded."`
	Soft float64 `yaml:"maximum-soft" doc:"The usage from which upstreams send less. Default: maximum-hard."`
}

// Redirection is a dCDN's RFC 7975 interface.
type Redirection struct {
	Endpoint
	Wait    time.Duration `yaml:"wait" default:"500ms" doc:"How long a viewer waits for the answer before the next candidate is tried."`
	MaxHops int           `yaml:"max-hops" doc:"The most CDNs that a request of ours may pass; 1 forbids cascading. Default: no limit."`
	Headers []string      `yaml:"headers" doc:"Request headers to pass on. Answers are cached apart for each value."`
}

var (
	providerIDPattern = regexp.MustCompile(`^AS[0-9]{1,10}:[!-~]{1,64}$`)
	headerNamePattern = regexp.MustCompile(`^[a-z0-9_-]+$`)
)

func (p *Peering) validate(c *checker) {
	if rest, ok := strings.CutPrefix(p.ProviderID, "as"); ok {
		p.ProviderID = "AS" + rest
	}
	if p.ProviderID != "" && !providerIDPattern.MatchString(p.ProviderID) {
		c.failf(&p.ProviderID, "%q is not a provider ID: write AS, the number, a colon and a qualifier, as in AS64500:0", p.ProviderID)
	}
	names := map[string]string{}
	for i := range p.Upstreams {
		c.claimName(&p.Upstreams[i].Name, names)
	}
	switch {
	case len(p.Upstreams) > 0 && len(c.cfg.Listen.CDNI)+len(c.cfg.Listen.CDNITLS) == 0:
		c.failf(&p.Upstreams, "upstreams need listen.cdni or listen.cdni-tls")
	case p.Cascade != nil && len(p.Upstreams) == 0:
		c.failf(&p.Cascade, "nobody may read the advertisement: add upstreams")
	case p.Cascade != nil && p.Cascade.DNSTarget == "" && p.Cascade.HTTPTarget == nil && p.ProviderID == "":
		c.failf(&p.Cascade, "upstreams have no way to reach us: give dns-target or http-target, or provider-id for recursive redirection")
	}
}

func (u *Upstream) validate(c *checker) {
	switch {
	case u.BearerTokenFile == "" && u.ClientCAFile == "":
		c.failf(&u.Name, "an upstream has to authenticate: give bearer-token-file, client-ca-file or both")
	case (u.ClientCAFile == "") != (u.ClientName == ""):
		c.failf(&u.Name, "client-ca-file and client-name go together")
	case u.ClientCAFile != "" && len(c.cfg.Listen.CDNITLS) == 0:
		c.failf(&u.ClientCAFile, "client certificates need listen.cdni-tls")
	}
	var services []string
	for _, s := range c.cfg.Services {
		services = append(services, s.Name)
	}
	c.spellAsKnown(u.Services, services, "service")
}

// spellAsKnown checks that each name is a known one, and gives it that spelling.
func (c *checker) spellAsKnown(names, known []string, kind string) {
	for i, name := range names {
		if j := slices.IndexFunc(known, func(k string) bool { return strings.EqualFold(k, name) }); j >= 0 {
			names[i] = known[j]
		} else {
			c.failf(&names[i], "no %s is named %q%s", kind, name, diag.Suggest(name, known))
		}
	}
}

func (a *Cascade) validate(c *checker) {
	if strings.HasPrefix(string(a.DNSTarget), "*") {
		c.failf(&a.DNSTarget, "a target cannot be a wildcard")
	}
	var dcdns []string
	for _, d := range c.cfg.DCDNs {
		dcdns = append(dcdns, d.Name)
	}
	c.spellAsKnown(a.CacheTargets, dcdns, "dCDN")
	c.spellAsKnown(a.DeliveryProtocols, []string{"http/1.1", "https/1.1", "http/2", "https/2", "https/3"}, "delivery protocol")
}

func (o *OwnCaches) validate(c *checker) {
	if len(o.Limits) > 0 && o.Usage == nil {
		c.failf(&o.Limits, "limits need usage.url, so that upstreams can tell how much is used")
	}
	for i := range o.Limits {
		limit := &o.Limits[i]
		if slices.ContainsFunc(o.Limits[:i], func(l OwnLimit) bool { return l.Type == limit.Type }) {
			c.failf(&limit.Type, "there are two %s limits", limit.Type)
		}
		if limit.Soft > limit.Hard {
			c.failf(&limit.Soft, "maximum-soft is above maximum-hard")
		}
	}
}

func (r *Redirection) validate(c *checker) {
	r.Endpoint.validate(c)
	if c.cfg.ProviderID == "" {
		c.failf(&r.URL, "a redirection request names its sender: set provider-id at the top level, as in AS64500:0")
	}
	if r.Wait <= 0 || r.Wait > r.Timeout {
		c.failf(&r.Wait, "the wait must be above zero and no longer than timeout (%s)", r.Timeout)
	}
	for i, name := range r.Headers {
		r.Headers[i] = strings.ToLower(name)
		if !headerNamePattern.MatchString(r.Headers[i]) {
			c.failf(&r.Headers[i], "%q is not a header name", name)
		} else if slices.Contains([]string{"cookie", "authorization", "proxy-authorization"}, r.Headers[i]) {
			c.failf(&r.Headers[i], "%s holds the viewer's credentials, and is not passed to other CDNs", name)
		}
	}
}
