package config

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// HTTP holds the redirector's settings.
type HTTP struct {
	Status         int           `yaml:"status" default:"302" enum:"301,302,303,307,308" doc:"The status of a redirect for GET and HEAD."`
	OtherStatus    int           `yaml:"other-status" default:"307" enum:"301,302,303,307,308" doc:"The status of a redirect for other methods."`
	CacheControl   string        `yaml:"cache-control" default:"no-store" doc:"The Cache-Control of a redirect. It must keep shared caches out, with no-store or private."`
	CORS           CORS          `yaml:"cors" doc:"Which web pages may follow a redirect, where the metadata has no policy."`
	ClientHeader   string        `yaml:"client-header" default:"auto" enum:"auto,x-forwarded-for,forwarded,none" doc:"The header in which trusted proxies state the client. With auto, X-Forwarded-For if there is one, else Forwarded."`
	ProxyProtocol  []string      `yaml:"proxy-protocol" enum:"http,https" doc:"The listeners on which trusted proxies start each connection with a PROXY protocol header."`
	MaxConnections int           `yaml:"max-connections" default:"50000" doc:"How many connections may be open, HTTP and HTTPS together."`
	HeaderTimeout  time.Duration `yaml:"header-timeout" default:"10s" doc:"How long a client may take to send a request. A change needs a restart."`
	IdleTimeout    time.Duration `yaml:"idle-timeout" default:"75s" doc:"How long a connection may wait between requests. A change needs a restart."`
	BatchWindow    time.Duration `yaml:"batch-window" default:"200us" doc:"A busy plain-HTTP worker looks for requests this often, which saves CPU and adds up to this much delay. 0s turns it off."`
}

// CORS is the redirector's cross-origin policy.
type CORS struct {
	AllowOrigins     []string `yaml:"allow-origins" default:"*" doc:"Origins such as https://www.example.com, or * for all. An empty list allows none."`
	AllowCredentials bool     `yaml:"allow-credentials" doc:"Whether those origins may send cookies. Not with *."`
}

// TLS holds the certificates of the TLS listeners.
type TLS struct {
	Certificates []Certificate `yaml:"certificates" doc:"Chosen by SNI; the first is the default."`
}

// Certificate is a PEM certificate chain and its key.
type Certificate struct {
	Cert Path `yaml:"cert-file" required:"true" doc:"The PEM certificate chain."`
	Key  Path `yaml:"key-file" required:"true" doc:"The PEM private key."`
}

func (h *HTTP) validate(c *checker) {
	const maxBatchWindow = 10 * time.Millisecond
	if !httpguts.ValidHeaderFieldValue(h.CacheControl) || !keepsSharedCachesOut(h.CacheControl) {
		c.failf(&h.CacheControl, "a redirect is meant for one client: write one line with no-store or private")
	}
	if len(h.ProxyProtocol) > 0 && len(c.cfg.TrustedProxies) == 0 {
		c.failf(&h.ProxyProtocol, "only trusted proxies may use the PROXY protocol, and trusted-proxies is empty")
	}
	if h.MaxConnections < 1 {
		c.failf(&h.MaxConnections, "must be at least 1")
	}
	for _, timeout := range []*time.Duration{&h.HeaderTimeout, &h.IdleTimeout} {
		if *timeout == 0 {
			c.failf(timeout, "must be more than 0s")
		}
	}
	if h.BatchWindow > maxBatchWindow {
		c.failf(&h.BatchWindow, "must be at most %v", maxBatchWindow)
	}
}

func keepsSharedCachesOut(cacheControl string) bool {
	return httpguts.HeaderValuesContainsToken([]string{cacheControl}, "no-store") ||
		httpguts.HeaderValuesContainsToken([]string{cacheControl}, "private")
}

func (p *CORS) validate(c *checker) {
	for i, origin := range p.AllowOrigins {
		origin = strings.ToLower(strings.TrimSuffix(origin, "/"))
		parsed, err := url.Parse(origin)
		if origin != "*" && (err != nil || origin != parsed.Scheme+"://"+parsed.Host || strings.Contains(origin, "*")) {
			c.failf(&p.AllowOrigins[i], "%q is not * or an origin such as https://www.example.com (no path or wildcard)", origin)
			continue
		}
		// Browsers leave the scheme's own port out.
		switch parsed.Scheme {
		case "http":
			origin = strings.TrimSuffix(origin, ":80")
		case "https":
			origin = strings.TrimSuffix(origin, ":443")
		}
		p.AllowOrigins[i] = origin
	}
	if p.AllowCredentials && slices.Contains(p.AllowOrigins, "*") {
		c.failf(&p.AllowCredentials, "browsers send no credentials under *: name the origins in allow-origins")
	}
}

func (t *TLS) validate(c *checker) {
	for _, addresses := range []*[]Address{&c.cfg.Listen.HTTPS, &c.cfg.Listen.CDNITLS} {
		if len(*addresses) > 0 && len(t.Certificates) == 0 {
			c.failf(addresses, "needs at least one entry in tls.certificates")
		}
	}
}
