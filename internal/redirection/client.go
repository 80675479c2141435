package redirection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

// Client asks dCDNs where to send viewers. After any error the caller should
// try the next candidate.
type Client struct {
	log     *zap.Logger
	asked   *prometheus.CounterVec
	remotes atomic.Pointer[map[string]*remote]
	// A request outlives the viewer who started it, to fill the cache, but not the client.
	lifetime context.Context
	stop     context.CancelFunc
}

// NewClient returns a client that knows no dCDN until a config is applied.
func NewClient(env node.Env) *Client {
	c := &Client{log: env.Log, asked: prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "ucdn_redirection_client_requests_total",
		Help: "Questions for the redirection interface of each dCDN, by result.",
	}, []string{"dcdn", "result"})}
	env.Metrics.MustRegister(c.asked)
	c.remotes.Store(&map[string]*remote{})
	c.lifetime, c.stop = context.WithCancel(context.Background())
	return c
}

// Prepare reads the credentials for each redirection interface.
func (c *Client) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	remotes := map[string]*remote{}
	for i := range cfg.DCDNs {
		d := &cfg.DCDNs[i]
		if d.Redirection == nil {
			continue
		}
		client, err := fetch.New(d.Redirection.Endpoint, d.AllowDestinations, d.Endpoints()...)
		if err != nil {
			report.Errorf("%s: %v", cfg.Place(&d.Redirection), err)
			continue
		}
		remotes[d.Name] = newRemote(client, d.Redirection, cfg.ProviderID)
	}
	return func(*node.State) {
		if old := c.remotes.Swap(&remotes); old != &remotes {
			closeAll(*old)
		}
	}
}

// Run waits for ctx to end, then gives up the requests in progress.
func (c *Client) Run(ctx context.Context) {
	<-ctx.Done()
	c.stop()
	closeAll(*c.remotes.Load())
}

func closeAll(remotes map[string]*remote) {
	for _, r := range remotes {
		r.client.Close()
	}
}

var errNoInterface = errors.New("no redirection interface is configured")

// HTTP returns the redirect that dcdn wants for r.
func (c *Client) HTTP(ctx context.Context, dcdn string, r *router.Request) (status int, location string, err error) {
	remote := (*c.remotes.Load())[dcdn]
	if remote == nil {
		return 0, "", errNoInterface
	}
	q := &httpRequest{Client: r.Client.Unmap().WithZone(""), URL: requestURL(r), Method: cmp.Or(r.Method, http.MethodGet), Version: "HTTP/1.1", Header: http.Header{}}
	for _, name := range remote.config.Headers {
		if values := r.Header.Values(name); len(values) > 0 {
			q.Header.Set(name, strings.Clone(strings.Join(values, ", ")))
		}
	}
	answer, err := c.ask(ctx, dcdn, &request{HTTP: q})
	if err != nil {
		return 0, "", err
	}
	return answer.HTTP.Status, answer.HTTP.Location, nil
}

// requestURL returns the URL that the viewer asked for. JSON cannot carry
// arbitrary bytes, so those that no URL may hold are percent-encoded.
func requestURL(r *router.Request) string {
	url := []byte("http://")
	if r.Secure {
		url = []byte("https://")
	}
	url = append(url, r.Host...)
	for _, b := range []byte(cmp.Or(r.URI, "/")) {
		if b <= ' ' || b > '~' {
			url = fmt.Appendf(url, "%%%02X", b)
		} else {
			url = append(url, b)
		}
	}
	return string(url)
}

// DNS returns the records that dcdn wants for a query: a CNAME without its
// final dot, or addresses of the asked type, or neither. The interface knows
// only A and AAAA, so any other type learns just the CNAME. The scope is the
// length of the prefix around the client for which the answer holds.
func (c *Client) DNS(ctx context.Context, dcdn string, r *router.Request, resolver netip.Addr, subnet netip.Prefix, qtype uint16) (cname string, addrs []netip.Addr, ttl uint32, scope int, err error) {
	q := &request{DNS: &dnsRequest{Resolver: resolver.Unmap().WithZone(""), Type: "A", Class: "IN", Name: strings.Clone(r.Host)}}
	if qtype == dns.TypeAAAA {
		q.DNS.Type = "AAAA"
	}
	if subnet.Bits() > 0 {
		q.DNS.Subnet = subnet.Masked()
	}
	answer, err := c.ask(ctx, dcdn, q)
	if err != nil {
		return "", nil, 0, 0, err
	}
	switch {
	case answer.DNS.CNAME != nil:
		cname = answer.DNS.CNAME[0]
	case qtype == dns.TypeA:
		addrs = answer.DNS.A
	case qtype == dns.TypeAAAA:
		addrs = answer.DNS.AAAA
	}
	return cname, addrs, answer.DNS.TTL, answer.scopeFor(q), nil
}

// ask signs q with our provider ID, after those of any CDNs that it came through.
func (c *Client) ask(ctx context.Context, dcdn string, q *request) (*cached, error) {
	remote, through := (*c.remotes.Load())[dcdn], transitOf(ctx)
	switch {
	case remote == nil:
		return nil, errNoInterface
	case !through.mayForward():
		through.record(q, nil, errLastHop)
		return nil, errLastHop
	}
	q.Path = []string{remote.providerID}
	if remote.config.MaxHops > 0 {
		q.MaxHops = &remote.config.MaxHops
	}
	through.forward(q)
	answer, result, err := remote.ask(ctx, c.lifetime, q)
	c.asked.WithLabelValues(dcdn, result).Inc()
	through.record(q, answer, err)
	if err != nil && result != resultPaused && ctx.Err() == nil {
		c.log.Warn("redirection interface gave no answer", zap.String("dcdn", dcdn), zap.String("error", remote.client.Scrub(err.Error())))
	}
	return answer, err
}
