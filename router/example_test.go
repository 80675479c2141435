package router_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/router"
)

func Example() {
	advertisement, err := fci.Decode("alpha.json", []byte(`{"capabilities": [{
		"capability-type": "FCI.RedirectTarget",
		"capability-value": {"http-target": {"host": "edge.alpha.example"}},
		"footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["198.51.100.0/24"]}]}]}`))
	if err != nil {
		log.Fatal(err)
	}
	// With limits in the advertisement, also call the controller's Run.
	table, err := router.NewCompiler(capacity.NewController(capacity.Options{})).Compile(router.Config{
		Services: []router.Service{{Name: "video", Hosts: []string{"video.example"}, Fallback: &fci.Target{Host: "own.example"}}},
		DCDNs:    []router.DCDN{{Name: "alpha", Advertisement: advertisement}},
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, client := range []string{"198.51.100.7", "203.0.113.7"} {
		request := router.Request{Client: netip.MustParseAddr(client), Host: "video.example", URI: "/live.m3u8"}
		decision := table.Route(&request)
		fmt.Printf("%s: %s\n", decision.Outcome, decision.AppendLocation(nil, &request))
	}
	// Output:
	// delegated: http://edge.alpha.example/live.m3u8
	// fallback: http://own.example/live.m3u8
}
