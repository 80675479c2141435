package health

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

const maxHeaderSize = 64 << 10

// A prober makes the probes of one dCDN. It sends no credentials and follows no
// redirect. Since the dCDN chooses its targets, they pass the guard, except
// those that the operator wrote in the config.
type prober struct {
	settings      config.Health
	rootsPEM      []byte
	guard         fetch.Guard
	ownTarget     string
	ownOrigins    []string
	open, guarded *http.Transport
}

func newProber(dcdn *config.DCDN) (*prober, error) {
	roots, rootsPEM, err := fetch.ReadRoots(dcdn.Health.CAFile)
	if err != nil {
		return nil, err
	}
	p := &prober{settings: *dcdn.Health, rootsPEM: rootsPEM, guard: dcdn.AllowDestinations}
	if dcdn.Target != nil {
		own, _ := fci.Target{Host: dcdn.Target.Host}.Normalize() // the compiler reports a bad one
		p.ownTarget = own.Host
	}
	for _, endpoint := range dcdn.Endpoints() {
		p.ownOrigins = append(p.ownOrigins, fetch.Origin(endpoint.URL))
	}
	transport := func(dialer *net.Dialer) *http.Transport {
		dialer.Timeout = p.settings.Timeout
		return &http.Transport{
			DialContext:            dialer.DialContext,
			TLSClientConfig:        &tls.Config{RootCAs: roots, ServerName: hostname(p.settings.Host)},
			TLSHandshakeTimeout:    p.settings.Timeout,
			DisableKeepAlives:      true, // a new viewer needs a new connection, so test that
			DisableCompression:     true,
			MaxResponseHeaderBytes: maxHeaderSize,
		}
	}
	p.open, p.guarded = transport(&net.Dialer{}), transport(p.guard.Dialer())
	return p, nil
}

func (p *prober) equal(other *prober) bool {
	return reflect.DeepEqual(p.settings, other.settings) && bytes.Equal(p.rootsPEM, other.rootsPEM) &&
		slices.Equal(p.guard, other.guard) && p.ownTarget == other.ownTarget && slices.Equal(p.ownOrigins, other.ownOrigins)
}

func hostname(hostPort string) string { return (&url.URL{Host: hostPort}).Hostname() }

func (p *prober) url(target fci.Target) string {
	host, port := target.Host, (&url.URL{Host: target.Host}).Port()
	if p.settings.Port != 0 {
		port = strconv.Itoa(int(p.settings.Port))
		host = net.JoinHostPort(hostname(host), port)
	}
	usual := "http"
	if port == "443" {
		usual = "https"
	}
	return cmp.Or(p.settings.Scheme, target.Scheme, usual) + "://" + host + p.settings.Path
}

func (p *prober) transportFor(host, url string) *http.Transport {
	// In DNS mode the configured target has lost its port.
	if host == p.ownTarget || host == withoutPort(p.ownTarget) || slices.Contains(p.ownOrigins, fetch.Origin(url)) {
		return p.open
	}
	return p.guarded
}

func withoutPort(hostPort string) string {
	return strings.TrimSuffix(hostPort, ":"+(&url.URL{Host: hostPort}).Port())
}

// probe returns nil if the target answers with a passing status. It reads no body.
func (p *prober) probe(ctx context.Context, host, url string) error {
	ctx, cancel := context.WithTimeout(ctx, p.settings.Timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return fmt.Errorf("%s is not a valid URL", fetch.Redact(url))
	}
	request.Host = cmp.Or(p.settings.Host, request.Host)
	request.Header.Set("User-Agent", fetch.UserAgent+"-health")
	response, err := p.transportFor(host, url).RoundTrip(request)
	if err != nil {
		if ctx.Err() != nil {
			return fmt.Errorf("no answer within %s", p.settings.Timeout)
		}
		return err
	}
	response.Body.Close()
	status := response.StatusCode
	if slices.Contains(p.settings.Status, uint16(status)) || len(p.settings.Status) == 0 && status >= 200 && status < 400 {
		return nil
	}
	return fmt.Errorf("HTTP %d", status)
}
