package fci_test

import (
	"fmt"
	"log"

	"github.com/ucdn/ucdn/fci"
)

func Example() {
	advertisement, err := fci.Decode("alpha.json", []byte(`{"capabilities": [
		{"capability-type": "FCI.RedirectTarget",
		 "capability-value": {"http-target": {"host": "Edge.Alpha.example"}},
		 "footprints": [{"footprint-type": "countrycode", "footprint-value": ["se"]}]},
		{"capability-type": "FCI.CapacityLimits",
		 "capability-value": {"limits": [{"limit-type": "egress", "maximum-hard": "5e10"}]}},
		{"capability-type": "FCI.Telemetri", "capability-value": {}}
	]}`))
	if err != nil {
		log.Fatal(err)
	}
	target, limit := advertisement.Capabilities[0], advertisement.Capabilities[1].Limits[0]
	fmt.Println(target.Target.HTTP.Host, "serves", target.Footprints[0].Values)
	fmt.Printf("%s up to %.0f\n", limit.Type, limit.Hard)
	fmt.Println(advertisement.Warnings[0])
	// Output:
	// edge.alpha.example serves [se]
	// egress up to 50000000000
	// alpha.json:7:23: capabilities[2].capability-type: unknown capability type "FCI.Telemetri", ignored; did you mean "FCI.Telemetry"?
}
