package router_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/testkit/mock"
	"github.com/ucdn/ucdn/router"
)

const (
	videoHost = "video.ucdn.example"
	ownEdge   = "edge.own.example"
)

var on, capability, target = mock.Footprint, mock.Capability, mock.Target

func v4(prefixes ...string) string { return on("ipv4cidr", prefixes...) }

// limit has its soft value at 80 and its hard value at 100.
func limit(id string, current int, footprints ...string) string {
	return capability("CapacityLimits", `{"limits": [`+limitValue(id, current)+`]}`, footprints...)
}

func limitValue(id string, current int) string {
	return fmt.Sprintf(`{"id": %q, "limit-type": "egress", "maximum-soft": 80, "maximum-hard": 100, "current": %d}`, id, current)
}

func dcdn(tb testing.TB, name string, priority int, capabilities ...string) router.DCDN {
	tb.Helper()
	advertisement, err := fci.Decode(name+".json", []byte(mock.Advertisement(capabilities...)))
	if err != nil {
		tb.Fatal(err)
	}
	return router.DCDN{Name: name, Priority: priority, Weight: 1, Advertisement: advertisement}
}

func video() router.Service {
	return router.Service{Name: "video", Hosts: []string{videoHost, "*.live.ucdn.example"}, Fallback: &fci.Target{Host: ownEdge}, TTL: 30 * time.Second}
}

func newCompiler() *router.Compiler {
	return router.NewCompiler(capacity.NewController(capacity.Options{}))
}

func compileConfig(tb testing.TB, config router.Config) *router.Table {
	tb.Helper()
	table, err := newCompiler().Compile(config)
	if err != nil {
		tb.Fatal(err)
	}
	return table
}

func compile(tb testing.TB, dcdns ...router.DCDN) *router.Table {
	tb.Helper()
	return compileConfig(tb, router.Config{Services: []router.Service{video()}, DCDNs: dcdns})
}

func request(client string, mode router.Mode) *router.Request {
	return &router.Request{Client: netip.MustParseAddr(client), Mode: mode, Host: videoHost, Method: "GET", URI: "/"}
}

func wantTarget(t *testing.T, table *router.Table, r *router.Request, want string) {
	t.Helper()
	got := ""
	if d := table.Route(r); d.Target != nil {
		got = d.Target.Host
	}
	if got != want {
		t.Errorf("%s %s%s for %s goes to %q, want %q\n%+v", r.Mode, r.Host, r.URI, r.Client, got, want, table.Explain(r).Candidates)
	}
}

// wantTargets checks clients in both modes.
func wantTargets(t *testing.T, table *router.Table, byClient map[string]string) {
	t.Helper()
	for client, want := range byClient {
		wantTarget(t, table, request(client, router.HTTP), want)
		wantTarget(t, table, request(client, router.DNS), want)
	}
}

// spread routes one client from each of n networks, and counts them by dCDN.
func spread(table *router.Table, n int) map[string]int {
	counts := map[string]int{}
	for i := range n {
		counts[table.Route(request(fmt.Sprintf("10.%d.%d.1", i>>8, i&255), router.HTTP)).DCDN]++
	}
	return counts
}
