package admin

import (
	"bytes"
	"flag"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"
	"pgregory.net/rapid"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/statefile"
	"github.com/ucdn/ucdn/internal/testkit"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func drainsAt(now *time.Time, store *statefile.Dir) *Drains {
	controller := capacity.NewController(capacity.Options{})
	plan := controller.Plan()
	for _, name := range []string{"alpha", "beta", "gamma", "delta"} {
		plan.Partner(capacity.Partner{Name: name})
	}
	plan.Commit()
	d := newDrains(node.Env{Log: zap.NewNop(), Capacity: controller, Store: store})
	d.now = func() time.Time { return *now }
	return d
}

func suspended(d *Drains) (names []string) {
	for _, p := range d.env.Capacity.Status() {
		if len(p.Suspended) > 0 {
			names = append(names, p.Name)
		}
	}
	return names
}

func TestVersion1DrainsAreRestoredAndExpire(t *testing.T) {
	store := statefile.Open(t.TempDir())
	if err := store.Save("drains", 1, []byte(`{"version":1,"orders":{
		"alpha":{"drained":true,"at":"2030-01-01T11:00:00Z"},
		"beta":{"drained":true,"at":"2030-01-01T11:00:00Z","until":"2030-01-01T12:30:00Z"},
		"gamma":{"drained":true,"at":"2030-01-01T11:00:00Z","until":"2030-01-01T11:30:00Z"},
		"delta":{"drained":false,"at":"2030-01-01T11:00:00Z"}}}`)); err != nil {
		t.Fatal(err)
	}
	now := noon
	d := drainsAt(&now, store)
	if err := d.restore(); err != nil || !slices.Equal(suspended(d), []string{"alpha", "beta"}) {
		t.Fatalf("restored %v, %v", suspended(d), err)
	}
	now = now.Add(30 * time.Minute)
	if d.expire(); !slices.Equal(suspended(d), []string{"alpha"}) {
		t.Errorf("after beta's half hour: %v", suspended(d))
	}
}

func TestBadDrainsChangeNothing(t *testing.T) {
	d := drainsAt(&noon, nil)
	for _, data := range [][]byte{
		nil, []byte("{"), bytes.Repeat([]byte(" "), maxDrainsSize+1),
		[]byte(`{"version":2,"orders":{"alpha":{"drained":true,"at":"2030-01-01T11:00:00Z"}}}`),
	} {
		if err := d.Merge(data); err == nil || len(suspended(d)) > 0 {
			t.Errorf("%.40q: %v, %v", data, err, suspended(d))
		}
	}
}

func TestDrainHoldsThoughItCannotBeStored(t *testing.T) {
	d := drainsAt(&noon, statefile.Open(filepath.Join(testkit.Dir(t, testkit.Files{"file": ""}), "file", "state")))
	if err := d.set("alpha", true, 0, "test"); err == nil || d.of("alpha") == nil {
		t.Errorf("got %v and the drain %v", err, d.of("alpha"))
	}
}

func TestUndoOutranksADrainFromAFastClock(t *testing.T) {
	ahead := noon.Add(time.Hour)
	fast, slow := drainsAt(&ahead, nil), drainsAt(&noon, nil)
	_ = fast.set("alpha", true, 0, "test")
	_ = slow.Merge(fast.Export())
	if len(suspended(slow)) != 1 {
		t.Fatal("the drain did not spread")
	}
	_ = slow.set("alpha", false, 0, "test")
	_ = slow.Merge(fast.Export())
	_ = fast.Merge(slow.Export())
	if len(suspended(fast))+len(suspended(slow)) > 0 {
		t.Errorf("still drained: %v and %v", suspended(fast), suspended(slow))
	}
}

func TestNodesAgreeWhateverTheyHeardFirst(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		_ = seed.Set("1")
	}
	rapid.Check(t, func(t *rapid.T) {
		nodes := []*Drains{drainsAt(&noon, nil), drainsAt(&noon, nil), drainsAt(&noon, nil)}
		pick := func() *Drains { return nodes[rapid.IntRange(0, 2).Draw(t, "node")] }
		t.Repeat(map[string]func(*rapid.T){
			"order": func(t *rapid.T) {
				dcdn := rapid.SampledFrom([]string{"alpha", "beta"}).Draw(t, "dcdn")
				_ = pick().set(dcdn, rapid.Bool().Draw(t, "drained"), time.Duration(rapid.IntRange(0, 2).Draw(t, "hours"))*time.Hour, "test")
			},
			"share": func(*rapid.T) { _ = pick().Merge(pick().Export()) },
		})
		for _, to := range nodes {
			for _, from := range nodes {
				_ = to.Merge(from.Export())
			}
			if !bytes.Equal(to.Export(), nodes[0].Export()) || !slices.Equal(suspended(to), suspended(nodes[0])) {
				t.Fatalf("%s differs from %s", to.Export(), nodes[0].Export())
			}
		}
	})
}
