// Package faults keeps the built binary under load while its surroundings fail.
package faults

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/internal/testkit"
)

// maxQueries bounds each client, as the test's timeout bounds its time.
const maxQueries = 5_000_000

// edges is where each client must go, whatever happens.
var edges = []struct{ client, edge string }{
	{"81.1.0.0", "alpha.example"}, // from the polled advertisement
	{"81.2.0.0", "beta.example"},  // from the database
	{"81.3.0.0", "edge.own.example"},
}

type asker func(client string) (edge string, err error)

// askDNS never retries, so a lost query shows.
func askDNS(address, network string) asker {
	resolver := dns.Client{Net: network, Timeout: testkit.Patience}
	return func(client string) (string, error) {
		query := new(dns.Msg).SetQuestion("video.ucdn.example.", dns.TypeA).SetEdns0(1232, false)
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: net.ParseIP(client)}}
		reply, _, err := resolver.Exchange(query, address)
		if err != nil || len(reply.Answer) != 1 {
			return fmt.Sprint(reply), err
		}
		target := reply.Answer[0].(*dns.CNAME).Target
		return target[:len(target)-1], nil
	}
}

func askHTTP(url string, keepAlive bool) asker {
	transport := &http.Transport{DisableKeepAlives: !keepAlive, ResponseHeaderTimeout: testkit.Patience}
	return func(client string) (string, error) {
		request, _ := http.NewRequest("GET", url, nil)
		request.Host, request.Header = "video.ucdn.example", http.Header{"X-Forwarded-For": {client}}
		response, err := transport.RoundTrip(request)
		if err != nil {
			return "", err
		}
		defer response.Body.Close()
		location, err := response.Location()
		if err != nil {
			return response.Status, err
		}
		return location.Host, nil
	}
}

func askSidecar(address string) asker {
	transport := &http.Transport{DisableKeepAlives: true, ResponseHeaderTimeout: testkit.Patience}
	return func(client string) (string, error) {
		request, _ := http.NewRequest("GET", "http://"+address+"/v1/route?url=video.ucdn.example&client="+client, nil)
		response, err := transport.RoundTrip(request)
		if err != nil {
			return "", err
		}
		defer response.Body.Close()
		var answer struct{ Host string }
		err = json.NewDecoder(response.Body).Decode(&answer)
		return answer.Host, err
	}
}

// load is steady traffic of every kind. A lost or misrouted request fails the test.
type load struct {
	answered atomic.Int64
	stop     func()
}

func startLoad(t testing.TB, r *testkit.Router) *load {
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	l := &load{stop: func() {
		cancel()
		clients.Wait()
	}}
	t.Cleanup(l.stop)
	for name, c := range map[string]struct {
		ask   asker
		pause time.Duration
	}{
		"DNS over UDP":             {askDNS(r.DNS, "udp"), time.Millisecond},
		"sidecar":                  {askSidecar(r.API), 10 * time.Millisecond},
		"DNS over TCP":             {askDNS(r.DNS, "tcp"), 10 * time.Millisecond},
		"HTTP on one connection":   {askHTTP("http://"+r.HTTP+"/a", true), time.Millisecond},
		"HTTP on many connections": {askHTTP("http://"+r.HTTP+"/a", false), 10 * time.Millisecond},
	} {
		clients.Go(func() {
			for i := 0; i < maxQueries && ctx.Err() == nil; i++ {
				want := edges[i%len(edges)]
				if edge, err := c.ask(want.client); edge != want.edge || err != nil {
					t.Errorf("%s: %s: got %q, %v; want %s", name, want.client, edge, err, want.edge)
					return
				}
				l.answered.Add(1)
				time.Sleep(c.pause)
			}
		})
	}
	return l
}

// flow waits for more answers, so that the state just reached has met some load.
func (l *load) flow(t testing.TB) {
	t.Helper()
	target := l.answered.Load() + 100
	testkit.Eventually(t, "more answers", func() bool { return t.Failed() || l.answered.Load() >= target })
	if t.Failed() {
		t.FailNow()
	}
}
