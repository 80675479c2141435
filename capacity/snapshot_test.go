package capacity_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
)

func restored(t *testing.T, now *time.Time, snapshot []byte) *rig {
	t.Helper()
	r := newNode(t, now)
	if err := r.Restore(snapshot); err != nil {
		t.Fatal(err)
	}
	r.plan(capacity.Partner{Limits: []capacity.Limit{sessionLimit()}})
	return r
}

func TestARestartKeepsWhatWasLearned(t *testing.T) {
	for _, unsaved := range []time.Duration{0, 25 * time.Second} {
		old, p := learned(t)
		snapshot := old.Snapshot()
		if unsaved > 0 {
			p.run(unsaved, calm)
		}
		r := restored(t, old.now, snapshot)
		p.nodes[0], p.gates[0] = r, r.gate
		if s := r.limit(); s.Rule != "forecast" || s.Share != 1 {
			t.Fatalf("status: %+v", s)
		}
		p.run(2*time.Minute, crowd).wantHeld(t, "a crowd straight after the restart")
		within(t, "gain", r.limit().Gain, 19, 21)
	}
}

// The fixture is the snapshot of learned(t).
func TestRestoreVersion1(t *testing.T) {
	data, err := os.ReadFile("testdata/snapshot-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	for name, now := range map[string]time.Time{"a week later": time.Unix(1_800_600_000, 0), "clock set back": time.Unix(1_700_000_000, 0)} {
		r := restored(t, &now, data)
		r.wantShare(name+": the old reading", 0)
		within(t, name+": gain", r.limit().Gain, 19, 21)
		newPlant(r).run(2*time.Minute, crowd).wantHeld(t, name)
	}
}

func TestRestoreRefusesWhatItCannotRead(t *testing.T) {
	for data, want := range map[string]string{
		`{"version":2,"meters":"anything"}`:                                   "has version 2",
		`{"version":1,"meters":[`:                                             "damaged",
		`{"version":1,"meters":[{}]}`:                                         "incomplete",
		`{"version":1,"meters":[{"history":[[2,0],[1,0]]}]}`:                  "out of order",
		`{"version":1,"meters":[{"history":[[1,0]],"model":{"kernel":999}}]}`: "incomplete",
	} {
		if err := newRig(t).Restore([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", data, err, want)
		}
	}
}
