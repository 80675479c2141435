package redirection

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/router"
)

type fakeDCDN struct {
	*Client
	requests atomic.Int32
	last     atomic.Value
}

func startDCDN(t *testing.T, keys string, reply func(http.ResponseWriter)) *fakeDCDN {
	d := &fakeDCDN{Client: NewClient(node.Env{Log: zap.NewNop(), Metrics: prometheus.NewRegistry()})}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost || r.Header.Get("Content-Type") != requestType {
			t.Errorf("got a %s of %q", r.Method, r.Header.Get("Content-Type"))
		}
		body, _ := io.ReadAll(r.Body)
		d.last.Store(string(body))
		d.requests.Add(1)
		reply(w)
	}))
	t.Cleanup(server.Close)
	cfg, err := config.Parse("ucdn.yaml", fmt.Appendf(nil,
		"provider-id: AS64500:0\ndcdns: [{name: d, fci: {file: d.json}, redirection: {url: %q, %s}}]", server.URL, keys))
	if err != nil {
		t.Fatal(err)
	}
	d.Prepare(cfg, new(diag.Report))(nil)
	return d
}

func cacheable(body string) func(http.ResponseWriter) {
	return func(w http.ResponseWriter) {
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = io.WriteString(w, body)
	}
}

func viewer() *router.Request {
	return &router.Request{
		Client: netip.MustParseAddr("::ffff:203.0.113.9"), Host: "video.example", Secure: true, Method: "GET", URI: "/a%2f?b",
		Header: http.Header{"User-Agent": {"tv"}, "Cookie": {"secret"}},
	}
}

func TestClientHTTP(t *testing.T) {
	d := startDCDN(t, "wait: 10s, headers: [User-Agent]", cacheable(httpAnswer))
	for range 2 {
		if status, location, err := d.HTTP(t.Context(), "d", viewer()); status != 307 || location != "https://edge.example/a%2f?b" {
			t.Fatalf("got %d %s %v", status, location, err)
		}
	}
	if d.last.Load() != httpQuestion || d.requests.Load() != 1 {
		t.Errorf("sent %d requests, the last %s", d.requests.Load(), d.last.Load())
	}
	other := viewer()
	other.Header.Set("User-Agent", "phone")
	if _, _, err := d.HTTP(t.Context(), "d", other); err != nil || d.requests.Load() != 2 {
		t.Errorf("another header got the cached answer (%v)", err)
	}
}

func (d *fakeDCDN) lookUp(ctx context.Context, subnet string, qtype uint16) string {
	cname, addrs, ttl, scope, err := d.DNS(ctx, "d", viewer(), netip.MustParseAddr("192.0.2.53"), netip.MustParsePrefix(subnet), qtype)
	return fmt.Sprintf("%q %v ttl %d scope %d %v", cname, addrs, ttl, scope, err)
}

func TestClientDNS(t *testing.T) {
	d := startDCDN(t, "wait: 10s, max-hops: 2", cacheable(dnsAnswer))
	for _, subnet := range []string{"203.0.113.0/24", "203.0.112.0/24"} {
		if got := d.lookUp(t.Context(), subnet, dns.TypeA); got != `"edge.example" [] ttl 30 scope 23 <nil>` {
			t.Errorf("%s: got %s", subnet, got)
		}
	}
	if d.last.Load() != dnsQuestion || d.requests.Load() != 1 {
		t.Errorf("sent %d requests, the last %s", d.requests.Load(), d.last.Load())
	}

	d = startDCDN(t, "wait: 10s", cacheable(`{"dns":{"rcode":0,"a":["192.0.2.1"]}}`))
	for qtype, addrs := range map[uint16]string{dns.TypeA: "[192.0.2.1]", dns.TypeAAAA: "[]", dns.TypeHTTPS: "[]"} {
		if got := d.lookUp(t.Context(), "198.51.100.0/22", qtype); got != `"" `+addrs+" ttl 0 scope 22 <nil>" {
			t.Errorf("type %d: got %s", qtype, got)
		}
	}
}

func TestClientPassesThePathOn(t *testing.T) {
	d := startDCDN(t, "wait: 10s, max-hops: 2", cacheable(dnsAnswer))
	for received, want := range map[int]string{2: `"max-hops":2`, 9: `"max-hops":3`} {
		through := &transit{received: &request{Path: []string{"AS64499:0"}, MaxHops: &received}}
		d.lookUp(through.in(t.Context()), "203.0.113.0/24", dns.TypeA)
		if sent := d.last.Load().(string); !strings.HasSuffix(sent, `"dns-only":true},"cdn-path":["AS64499:0","AS64500:0"],`+want+"}") {
			t.Errorf("sent %s", sent)
		}
	}
	last := &transit{received: &request{Path: []string{"AS64499:0"}, MaxHops: new(1)}}
	if _, _, err := d.HTTP(last.in(t.Context()), "d", viewer()); !errors.Is(err, errLastHop) {
		t.Errorf("forwarded past max-hops: %v", err)
	}
}

func TestClientFailures(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{500, `{"error":{"error-code":504,"reason":"full"}}`, `error-code 504 "full"`},
		{502, `<html>`, "HTTP 502"},
		{404, httpAnswer, "HTTP 404"},
		{200, httpAnswer + strings.Repeat(" ", maxMessageSize), "larger than the limit"},
	} {
		d := startDCDN(t, "wait: 10s", func(w http.ResponseWriter) {
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		})
		if _, _, err := d.HTTP(t.Context(), "d", viewer()); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestALateAnswerServesTheNextViewer(t *testing.T) {
	release := make(chan struct{})
	d := startDCDN(t, "wait: 10ms, timeout: 1m", func(w http.ResponseWriter) {
		<-release
		cacheable(httpAnswer)(w)
	})
	for range timeoutsToPause {
		if _, _, err := d.HTTP(t.Context(), "d", viewer()); err == nil || err.Error() != "no answer within 10ms" {
			t.Errorf("got %v", err)
		}
	}
	close(release)
	testkit.Eventually(t, "the answer", func() bool {
		_, _, err := d.HTTP(t.Context(), "d", viewer())
		return err == nil
	})
	if got := d.requests.Load(); got != 1 {
		t.Errorf("the same question was sent %d times", got)
	}
}
