package partner

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

func stateFiles(t *testing.T, r *rig) []string {
	names, err := filepath.Glob(filepath.Join(r.dir, "state", "*"))
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func TestRestartServesTheLastGoodDocuments(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	url := site.Set("/fci", advertising(footprintOf("named", site.Set("/a", cidr(netA)))))
	r := start(t, nil, quickly, url)
	site.Set("/a", cidr(netB))
	r.awaitCovered(netB)
	r.stop()
	if names := stateFiles(t, r); len(names) != 3 {
		t.Errorf("want an index and two bodies, got %q", names)
	}

	site.Hang("/fci", "")
	site.Hang("/a", "")
	restarted := newRig(t, r.dir)
	restarted.activate(quickly, url)
	if restarted.wantCovered(netB); !restarted.Settled() {
		t.Error("waits for a dCDN whose documents it has")
	}

	restarted.stop()
	late := newRig(t, r.dir)
	late.await("the copy's expiry", func() bool { return time.Since(r.status().Expires) > time.Millisecond })
	late.activate(`fci: {url: "%s", max-stale: 1ms}`, url)
	late.wantCovered("none")
}

func TestDamagedStateCostsAWarning(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	url := site.Set("/fci", advertising(cidr(netA)))
	r := start(t, nil, quickly, url)
	r.stop()
	for _, name := range stateFiles(t, r) {
		if err := os.Truncate(name, 30); err != nil {
			t.Fatal(err)
		}
		restarted := newRig(t, r.dir)
		restarted.activate(quickly, url)
		restarted.awaitCovered(netA)
		if restarted.stop(); restarted.logs.FilterMessage("cannot use the last good copy").Len() != 1 {
			t.Errorf("%s: log %v", name, restarted.logs.All())
		}
	}
	site.Fail("/fci", http.StatusBadGateway)
	repaired := newRig(t, r.dir)
	repaired.activate(quickly, url)
	repaired.wantCovered(netA)
}

func TestUnwritableStateCostsAWarningAndIsMadeUpFor(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, testkit.Files{"state": "a file, not a folder"}, quickly, site.Set("/fci", advertising(cidr(netA))))
	if r.wantCovered(netA); r.logs.FilterMessage("cannot store the last good copy").Len() == 0 {
		t.Error("no warning")
	}
	if err := os.Remove(filepath.Join(r.dir, "state")); err != nil {
		t.Fatal(err)
	}
	r.await("the copy", func() bool { return len(stateFiles(t, r)) == 2 })
}

func TestOpensVersion1State(t *testing.T) {
	t.Parallel()
	r := newRig(t, testkit.Dir(t, testkit.Files{
		"state/documents-alpha.state": "ucdn-state 1 a0cdb534\n" +
			`{"advertisement 21225c3581d0b1fa0f6b980c3d014fd7":{"digest":"2a7d31cca0e0b2d0a7e574013c59d8f5","etag":"\"7\"","fetched-at":"2025-01-01T00:00:00Z","expires":"2125-01-01T00:00:00Z","lifetime-seconds":60}}`,
		"state/document-alpha-2a7d31cca0e0b2d0a7e574013c59d8f5.state": "ucdn-state 1 ce91e1d2\n" +
			`{"capabilities":[{"capability-type":"FCI.RedirectTarget","capability-value":{},"footprints":[{"footprint-type":"ipv4cidr","footprint-value":["192.0.2.0/24"]}]}]}`,
	}))
	loaded, _ := r.load(`fci: {url: "https://fci.example/v1"}`)
	if documents := loaded.Documents("alpha"); covered(documents) != netA || documents.FetchedAt.Year() != 2025 {
		t.Errorf("got %+v; log %v", documents, r.logs.All())
	}
}
