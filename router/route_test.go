package router_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/router"
)

func weighted(t *testing.T, weights ...float64) (dcdns []router.DCDN) {
	for i, weight := range weights {
		dcdns = append(dcdns, dcdn(t, fmt.Sprint("d", i), 1, target(fmt.Sprintf("d%d.example", i))))
		dcdns[i].Weight = weight
	}
	return dcdns
}

func TestWeightsShareEveryClient(t *testing.T) {
	const clients = 20000
	for _, c := range []struct{ weights, want []float64 }{
		{[]float64{3, 1}, []float64{.75, .25}},
		{[]float64{1, 1, 1}, []float64{1. / 3, 1. / 3, 1. / 3}},
		{[]float64{0, 0}, []float64{.5, .5}},
		{[]float64{0, 0.001}, []float64{0, 1}},
		{[]float64{1, 1, 1, 1, 1, 5}, []float64{.1, .1, .1, .1, .1, .5}},
	} {
		counts := spread(compile(t, weighted(t, c.weights...)...), clients)
		if counts[""] != 0 {
			t.Errorf("weights %v leave %d clients to the fallback", c.weights, counts[""])
		}
		for i, want := range c.want {
			if got := float64(counts[fmt.Sprint("d", i)]) / clients; math.Abs(got-want) > 0.015 {
				t.Errorf("weights %v: d%d gets %.3f, want %.3f", c.weights, i, got, want)
			}
		}
	}
}

func TestCandidatesAreFilteredBeforeTheyAreRanked(t *testing.T) {
	heavy := dcdn(t, "heavy", 0, target("heavy.example", v4("11.0.0.0/8")))
	heavy.Weight = 1000
	if counts := spread(compile(t, heavy, dcdn(t, "light", 5, target("light.example"))), 500); counts["light"] != 500 {
		t.Errorf("got %v, want all on the only dCDN that covers them", counts)
	}
}

func TestViewersStayWhenAnotherDCDNLeaves(t *testing.T) {
	dcdns := weighted(t, 1, 2, 3)
	all, fewer := compile(t, dcdns...), compile(t, dcdns[1], dcdns[0])
	for i := range 256 {
		first := all.Route(request(fmt.Sprintf("10.0.%d.1", i), router.HTTP)).DCDN
		if neighbour := all.Route(request(fmt.Sprintf("10.0.%d.200", i), router.DNS)).DCDN; neighbour != first {
			t.Fatalf("one /24 goes to %s and %s", first, neighbour)
		}
		if after := fewer.Route(request(fmt.Sprintf("10.0.%d.1", i), router.HTTP)).DCDN; first != "d2" && after != first {
			t.Fatalf("a viewer of %s moved to %s", first, after)
		}
	}
}

func TestStickToPath(t *testing.T) {
	service := video()
	service.StickToPath = true
	table, used := compileConfig(t, router.Config{Services: []router.Service{service}, DCDNs: weighted(t, 1, 1)}), map[string]bool{}
	for i := range 50 {
		a, b := request("10.0.0.1", router.HTTP), request("2001:db8::1", router.HTTP)
		a.URI, b.URI = fmt.Sprintf("/%d?a", i), fmt.Sprintf("/%d?b", i)
		used[table.Route(a).DCDN] = true
		wantTarget(t, table, b, table.Route(a).Target.Host)
	}
	if len(used) != 2 {
		t.Errorf("paths went only to %v", used)
	}
}

func TestEveryLimitTypeIsEnforced(t *testing.T) {
	for _, limitType := range []string{"egress", "requests", "storage-size", "storage-objects", "sessions", "cache-size"} {
		for current, want := range map[int]string{0: "a.example", 1000: ownEdge} {
			value := fmt.Sprintf(`{"limits": [{"limit-type": %q, "maximum-hard": 1000, "current": %d}]}`, limitType, current)
			wantTargets(t, compile(t, dcdn(t, "a", 1, target("a.example"), capability("CapacityLimits", value))), map[string]string{"10.0.0.1": want})
		}
	}
}

func TestEveryLimitThatHoldsTheClientApplies(t *testing.T) {
	table := compile(t,
		dcdn(t, "a", 1, target("a.example"), limit("wide", 100, v4("10.0.0.0/8")), limit("narrow", 0, v4("10.1.0.0/16", "11.1.0.0/16"))),
		dcdn(t, "b", 2, target("b.example")),
	)
	wantTargets(t, table, map[string]string{"10.1.0.1": "b.example", "11.1.0.1": "a.example"})
}

func TestOverSoftShedsAShareToTheNext(t *testing.T) {
	table := compile(t, dcdn(t, "a", 1, target("a.example"), limit("l", 95)), dcdn(t, "b", 2, target("b.example")))
	if counts := spread(table, 4000); math.Abs(float64(counts["a"])-1000) > 150 || counts[""] != 0 {
		t.Errorf("got %v, want a quarter on a and the rest on b", counts)
	}
	if d := table.Route(request("10.0.0.1", router.DNS)); d.Scope != 24 || d.TTL != 5 {
		t.Errorf("scope %d and TTL %d, want 24 and 5", d.Scope, d.TTL)
	}
}

func TestNoFallbackIsUnavailable(t *testing.T) {
	table := compileConfig(t, router.Config{Services: []router.Service{{Name: "video", Hosts: []string{videoHost}}}})
	if d := table.Route(request("10.0.0.1", router.HTTP)); d.Outcome != router.Unavailable {
		t.Errorf("got %+v", d)
	}
}

func TestScope(t *testing.T) {
	narrow := dcdn(t, "a", 1, target("a.example", v4("198.51.100.0/24")), target("b.example", v4("198.51.100.64/26")))
	unused := dcdn(t, "unused", 1, target("u.example", v4("198.51.100.128/28", "10.0.0.0/24")))
	service := video()
	service.DCDNs = []string{"a"}
	table := compileConfig(t, router.Config{
		Services: []router.Service{service, {Name: "other", Hosts: []string{"other.example"}}},
		DCDNs:    []router.DCDN{narrow, unused},
	})
	// The fallback too has a true scope, and a dCDN that the service does not use narrows none.
	for client, want := range map[string]int{"198.51.100.0": 26, "198.51.100.70": 26, "198.51.100.130": 25, "198.51.101.1": 24, "10.0.0.1": 1, "2001:db8::1": 0} {
		if got := table.Route(request(client, router.DNS)).Scope; got != want {
			t.Errorf("scope for %s is %d, want %d", client, got, want)
		}
	}
	table = compile(t, weighted(t, 1, 1)...)
	if four, six := table.Route(request("10.0.0.1", router.DNS)), table.Route(request("2001:db8::1", router.DNS)); four.Scope != 24 || six.Scope != 48 {
		t.Errorf("where weights decide the scopes are %d and %d, want 24 and 48", four.Scope, six.Scope)
	}
}

func TestExplainAndRank(t *testing.T) {
	table := compile(t,
		dcdn(t, "away", 1, target("away.example", v4("11.0.0.0/8"))),
		dcdn(t, "full", 1, target("full.example", v4("10.0.0.0/9")), limit("peak", 100)),
		dcdn(t, "room", 2, target("room.example")),
		dcdn(t, "spare", 3, target("spare.example")),
		router.DCDN{Name: "silent", Priority: 4, Target: &fci.Target{Host: "silent.example"}},
	)
	r := request("10.0.0.1", router.HTTP)
	trace := table.Explain(r)
	var verdicts []string
	for _, c := range trace.Candidates {
		verdicts = append(verdicts, c.DCDN+" "+string(c.Verdict))
	}
	if want := []string{"full refused", "room chosen", "spare standby", "away uncovered", "silent uncovered"}; !slices.Equal(verdicts, want) {
		t.Errorf("verdicts %v, want %v", verdicts, want)
	}
	if full := trace.Candidates[0]; !strings.Contains(full.Footprint, "10.0.0.0/9") || !strings.Contains(full.Why, "peak") {
		t.Errorf("the refusal names neither prefix nor limit: %+v", full)
	}
	names := func(decisions []router.Decision) (list string) {
		for _, d := range decisions {
			list += d.Target.Name + " "
		}
		return list
	}
	if got := names(table.Rank(r)); got != "room.example spare.example edge.own.example " {
		t.Errorf("Rank gives %s", got)
	}
	if got := names(table.Offers(r)); got != "full.example room.example spare.example edge.own.example " {
		t.Errorf("Offers gives %s", got)
	}
}

func TestRouteDoesNotAllocate(t *testing.T) {
	many := weighted(t, slices.Repeat([]float64{1, 2}, 50)...)
	for i := range many {
		many[i].Priority = 2
	}
	table := compile(t, append(many, dcdn(t, "a", 1, target("a.example", v4("10.0.0.0/8"), on("ipv6cidr", "2001:db8::1/128")), limit("l", 90)))...)
	buffer := make([]byte, 0, 256)
	for _, client := range []string{"10.0.0.1", "11.0.0.1", "2001:db8::1", "::ffff:10.0.0.1"} {
		for _, mode := range []router.Mode{router.HTTP, router.DNS} {
			template := *request(client, mode)
			template.Host = "a.live.ucdn.example"
			if allocations := testing.AllocsPerRun(100, func() {
				r := template
				d := table.Route(&r)
				buffer = d.AppendLocation(buffer[:0], &r)
			}); allocations != 0 {
				t.Errorf("%s for %s allocates %v times", mode, client, allocations)
			}
		}
	}
}
