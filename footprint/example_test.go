package footprint_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/mel"
)

func Example() {
	geo, err := footprint.ParseGeofeed("isp.csv", []byte("192.0.2.0/24,US,US-CA\n192.0.2.0/26,US,US-NY\n"))
	if err != nil {
		log.Fatal(err)
	}
	program, err := mel.Compile(`ep.country == "us" and not ep.subdivision == "us-ny"`)
	if err != nil {
		log.Fatal(err)
	}

	var resolver footprint.Resolver
	footprints := []footprint.Footprint{{Type: footprint.TypeExpr, Programs: []*mel.Program{program}}}
	coverage := resolver.Resolve(footprints, footprint.Context{Geo: geo})

	for prefix := range coverage.Sure.Prefixes() {
		fmt.Println(prefix)
	}
	fmt.Println(coverage.Sure.Contains(netip.MustParseAddr("192.0.2.1")))
	// Output:
	// 192.0.2.64/26
	// 192.0.2.128/25
	// false
}
