package capacity_test

import (
	"slices"
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
)

func newFleet(t *testing.T, limit capacity.Limit) *plant {
	now := new(time.Unix(1_800_000_000, 0))
	nodes := []*rig{newNode(t, now), newNode(t, now), newNode(t, now)}
	for _, n := range nodes {
		n.plan(capacity.Partner{Limits: []capacity.Limit{limit}})
	}
	p := newPlant(nodes...)
	loads := make([][]capacity.Load, len(nodes))
	p.sync = func() {
		for i, n := range nodes {
			loads[i] = n.Loads()
			n.SetPeers(slices.Delete(slices.Clone(loads), i, i+1))
		}
	}
	return p
}

func TestAFleetHoldsOneLimitAsTrafficMoves(t *testing.T) {
	p := newFleet(t, sessionLimit())
	p.run(2*time.Minute, calm, 0, 0)
	within(t, "admitted as calm traffic moves", p.run(time.Minute, 0, calm, 0).admitted, 0.995, 1)
	p.run(time.Minute, crowd, crowd, crowd).wantHeld(t, "a crowd at every node")
	p.run(time.Minute, crowd, 0, 0).wantHeld(t, "all at the first")
	p.run(time.Minute, 0, 0, crowd).wantHeld(t, "all at the third")
}

func TestNodesThatAreCutOffKeepToTheirPortions(t *testing.T) {
	for _, before := range [][]float64{{70, 70, 70}, {crowd, 0, 0}} {
		p := newFleet(t, sessionLimit())
		p.run(3*time.Minute, before...)
		sync := p.sync
		p.sync = func() {}
		p.run(3*time.Minute, crowd, crowd, crowd).wantHeld(t, "a crowd at every node")
		within(t, "peak as traffic leaves a node", p.run(3*time.Minute, 0, crowd, crowd).peak/hard, 0, 1.1)
		within(t, "peak as it comes back", p.run(3*time.Minute, crowd, crowd, crowd).peak/hard, 0, 1.1)
		p.sync = sync
		p.run(3*time.Minute, 0, crowd, 0).wantHeld(t, "reunited")
	}
}

func TestAFleetHoldsARequestsLimit(t *testing.T) {
	p := newFleet(t, capacity.Limit{ID: "r", Type: "requests", Soft: 400, Hard: 500})
	p.run(time.Second, 0, 0, 0)
	for _, rates := range [][]float64{{crowd, crowd, crowd}, {crowd, 0, 0}, {0, 0, crowd}, {crowd, crowd, 0}} {
		p.run(time.Minute, rates...).wantHeld(t, "requests")
	}
	for i := 0; i+10 < len(p.admitted); i += 10 {
		within(t, "a second's redirects", 10*mean(p.admitted[i:i+10]), 0, 1.1*500)
	}
}
