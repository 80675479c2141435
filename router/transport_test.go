package router_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

func mi(name, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": "MI.%s", "generic-metadata-value": %s}`, name, value)
}

func withMetadata(t *testing.T, service router.Service, paths string, objects ...string) router.Service {
	t.Helper()
	var err error
	service.Metadata, err = metadata.Decode("m.json", fmt.Appendf(nil, `{"metadata": [%s], "paths": [%s]}`, strings.Join(objects, ","), paths))
	if err != nil {
		t.Fatal(err)
	}
	return service
}

func multicast(fields string) string {
	return capability("CdnTransport", `{"cdn-transport-list": [{"cdn-transport-name": "mc", "cdn-transport-type": "MULTICAST", `+fields+`}]}`)
}

func selecting(policy string) string {
	return mi("CdnTransport", `{"cdn-transport-name": "mc", "cdn-transport-selection": "`+policy+`"}`)
}

func TestTransportPolicies(t *testing.T) {
	open := multicast(`"cdn-transport-capacity-limits": [` + limitValue("mc", 0) + `]`)
	full := multicast(`"cdn-transport-capacity-limits": [` + limitValue("mc", 100) + `]`)
	staging := multicast(`"cdn-transport-staging": true`)
	vodOnly := multicast(`"cdn-transport-traffic-types": [{"traffic-type": "vod"}]`)
	for _, c := range []struct{ policy, first, second, want string }{
		{"attempt-or-failed", open, open, "a/mc"},
		{"attempt-or-failed", full, open, "b/mc"},
		{"attempt-or-failed", full, full, "/"},
		{"attempt-or-failed", staging, vodOnly, "/"},
		{"attempt-or-failed", open + "," + limit("whole", 100), full, "/"},
		{"attempt-or-besteffort", full, open, "b/mc"},
		{"attempt-or-besteffort", full, full, "a/"},
		{"attempt-or-besteffort", staging, open, "b/mc"},
		{"attempt-or-besteffort", staging, full, "a/"},
		{"best-effort", open, open, "a/mc"},
		{"best-effort", full, open, "a/"},
		{"best-effort", staging, open, "a/"},
	} {
		table := compileConfig(t, router.Config{
			Services: []router.Service{withMetadata(t, video(), "", selecting(c.policy), mi("TrafficType", `{"traffic-type": "live"}`))},
			DCDNs:    []router.DCDN{dcdn(t, "a", 1, target("a.example"), c.first), dcdn(t, "b", 2, target("b.example"), c.second)},
		})
		for _, mode := range []router.Mode{router.HTTP, router.DNS} {
			d, trace := table.Route(request("10.0.0.1", mode)), table.Explain(request("10.0.0.1", mode))
			if got := d.DCDN + "/" + d.Transport; got != c.want || trace.DCDN != d.DCDN {
				t.Errorf("%s %s: got %s, want %s\n%+v", mode, c.policy, got, c.want, trace.Candidates)
			}
		}
	}
}

func TestBitratesAreBudgetedAgainstIngress(t *testing.T) {
	var services []router.Service
	for i, bitrate := range []int{6, 5, 4} {
		service := router.Service{Name: fmt.Sprint("s", i), Hosts: []string{fmt.Sprint("s", i)}}
		services = append(services, withMetadata(t, service, "", selecting("attempt-or-failed"), mi("MediaServiceDescription", fmt.Sprintf(`{"maximumBitrate": %d}`, bitrate))))
	}
	table := compileConfig(t, router.Config{Services: services, DCDNs: []router.DCDN{
		dcdn(t, "a", 1, target("a.example"), multicast(`"cdn-transport-capacity-limits": [{"limit-type": "ingress", "maximum-hard": 10}]`)),
	}})
	for host, want := range map[string]string{"s0": "a.example", "s1": "", "s2": "a.example"} {
		r := request("10.0.0.1", router.HTTP)
		r.Host = host
		wantTarget(t, table, r, want)
	}
}

func TestDNSNeedsWhatEveryPathNeeds(t *testing.T) {
	path := `{"path-pattern": {"pattern": "/packed/*"}, "path-metadata": {"metadata": [` + mi("AllowCompress", `{"allow-compress": true}`) + `]}}`
	table := compileConfig(t, router.Config{
		Services: []router.Service{withMetadata(t, video(), path)},
		DCDNs:    []router.DCDN{dcdn(t, "a", 1, target("a.example"), capability("Metadata", `{"metadata": []}`)), dcdn(t, "b", 2, target("b.example"))},
	})
	r := request("10.0.0.1", router.HTTP)
	wantTarget(t, table, r, "a.example")
	r.URI = "/packed/x"
	wantTarget(t, table, r, "b.example")
	wantTarget(t, table, request("10.0.0.1", router.DNS), "b.example")
}

func TestReturnedRequestIsNeverDelegated(t *testing.T) {
	// The second is the fallback itself, to which a redirect would be a loop.
	for host, want := range map[string]string{"back.live.ucdn.example": ownEdge, "back.example": ownEdge, ownEdge: ""} {
		table := compileConfig(t, router.Config{
			Services: []router.Service{withMetadata(t, video(), "", mi("FallbackTarget", `{"host": "`+host+`"}`))},
			DCDNs:    []router.DCDN{dcdn(t, "a", 1, target("a.example"))},
		})
		for _, mode := range []router.Mode{router.HTTP, router.DNS} {
			r := request("10.0.0.1", mode)
			wantTarget(t, table, r, "a.example")
			r.Host = host
			wantTarget(t, table, r, want)
		}
	}
}
