package capacity_test

import (
	"fmt"

	"github.com/ucdn/ucdn/capacity"
)

func Example() {
	controller := capacity.NewController(capacity.Options{})
	// A real program also starts: go controller.Run(ctx)

	plan := controller.Plan()
	plan.Partner(capacity.Partner{Name: "alpha", Limits: []capacity.Limit{
		{ID: "region1", Type: "egress", Soft: 40e9, Hard: 50e9, Source: "edge", Metric: "egress_5m"},
	}})
	gate := plan.Gate(capacity.GateKey{DCDN: "alpha", Target: "edge.alpha.example", Limits: []int{0}})
	plan.Commit()
	fmt.Println(gate.Admit(0), gate.Status().Closed)

	controller.Observe("alpha", "edge", "egress_5m", capacity.Reading{Value: 45e9})
	fmt.Println(gate.Share())
	// Output:
	// false usage unknown
	// 0.5
}
