package partner

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const quickly = `fci: {url: "%s", refresh: 50ms}`

func TestRefreshRevalidatesAndCompilesOnlyChanges(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, nil, quickly, site.Set("/fci", advertising(cidr(netA))))
	r.wantCovered(netA)
	first := r.documents()
	r.awaitRequests(site, "/fci", 3)
	if site.Requests("/fci")[1].Get("If-None-Match") == "" {
		t.Error("the refresh sent no ETag")
	}
	if now := r.documents(); r.compiles.Load() != 1 || now.Advertisement != first.Advertisement || !now.FetchedAt.After(first.FetchedAt) {
		t.Errorf("%d compiles; documents %+v after %+v", r.compiles.Load(), now, first)
	}
	site.Set("/fci", fetchtest.Gzip(advertising(cidr(netB))), "Content-Encoding", "gzip")
	r.awaitCovered(netB)
	r.await("a second compile", func() bool { return r.compiles.Load() == 2 })
}

func TestRevalidationRenewsInlineUsage(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, nil, quickly, site.Set("/fci", `{"capabilities": [{"capability-type": "FCI.CapacityLimits",
		"capability-value": {"limits": [{"limit-type": "egress", "maximum-hard": 9, "current": 1}]}}]}`))
	r.await("a compile for each 304", func() bool { return r.compiles.Load() >= 3 })
}

func TestServerSetsThePace(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, nil, quickly+"}, {name: busy, "+quickly+"}, {name: clock, "+quickly,
		site.Set("/fci", advertising(cidr(netA)), "Cache-Control", "max-age=300"),
		site.Fail("/busy", http.StatusTooManyRequests, "Retry-After", "300"), site.Set("/clock", advertising(cidr(netA))))
	r.awaitRequests(site, "/clock", 5)
	if len(site.Requests("/fci")) != 1 || len(site.Requests("/busy")) != 1 || r.documents().Lifetime != 300*time.Second {
		t.Errorf("%d and %d requests, lifetime %v", len(site.Requests("/fci")), len(site.Requests("/busy")), r.documents().Lifetime)
	}
}

func TestLastGoodCopyOutlivesEveryFault(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	good := advertising(cidr(netA))
	r := start(t, nil, `fci: {url: "%s", refresh: 50ms, timeout: 500ms}`, site.Set("/fci", good))
	r.awaitCovered(netA)
	for want, fault := range map[string]func(){
		"HTTP 500":           func() { site.Fail("/fci", http.StatusInternalServerError) },
		"HTML":               func() { site.Set("/fci", "<html>") },
		"not valid JSON":     func() { site.Set("/fci", good[:len(good)/2]) },
		"no complete answer": func() { site.Hang("/fci", good[:10]) },
		"footprint-value":    func() { site.Set("/fci", advertising(footprintOf("expr", "ep.asn =="))) },
	} {
		fault()
		r.await(want, func() bool { return strings.Contains(r.status().Error, want) })
		if r.wantCovered(netA); r.status().State != StateStale || r.suspended() {
			t.Errorf("%s: status %+v", want, r.status())
		}
	}
}

func TestLeavesRotationAfterMaxStaleAndReturns(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, nil, `fci: {url: "%s", refresh: 50ms, max-stale: 200ms}`, site.Set("/fci", advertising(cidr(netA))))
	site.Fail("/fci", http.StatusBadGateway)
	r.await("suspension", r.suspended)
	if status := r.status(); status.State != StateExpired || time.Since(status.Expires) < 200*time.Millisecond {
		t.Errorf("status %+v", status)
	}
	site.Set("/fci", advertising(cidr(netA)))
	r.await("the return", func() bool { return !r.suspended() && r.status().State == StateFresh })
}

func TestMaxStaleOfZeroDoesNotFlap(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, nil, `fci: {url: "%s", refresh: 50ms, max-stale: 0s}`, site.Set("/fci", advertising(cidr(netA))))
	r.awaitRequests(site, "/fci", 3)
	if r.logs.FilterMessageSnippet("max-stale").Len() > 0 {
		t.Error("a dCDN that answers was suspended")
	}
}

func TestAHungDCDNDelaysNoOther(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := newRig(t, t.TempDir())
	r.activate(quickly+`}, {name: hung, fci: {url: "%s", timeout: 1h}`, site.Set("/fci", advertising(cidr(netA))), site.Hang("/hung", ""))
	r.awaitCovered(netA)
	site.Set("/fci", advertising(cidr(netB)))
	if r.awaitCovered(netB); r.Settled() {
		t.Error("settled while a dCDN has neither answered nor failed")
	}
}

func TestReloadKeepsWhatItCan(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	const keys = `fci: {url: "%s", bearer-token-file: token}`
	url := site.Set("/fci", advertising(cidr(netA)))
	r := start(t, testkit.Files{"token": "old"}, keys, url)
	first := r.current().partners[0]
	if r.activate(keys, url); r.current().partners[0] != first {
		t.Error("an unchanged dCDN was restarted")
	}

	site.Fail("/fci", http.StatusBadGateway)
	testkit.WriteFile(t, filepath.Join(r.dir, "token"), "new")
	r.activate(keys, url)
	r.wantCovered(netA)
	r.await("the new token", func() bool {
		return site.Requests("/fci")[len(site.Requests("/fci"))-1].Get("Authorization") == "Bearer new"
	})

	r.activate(keys, site.URL+"/elsewhere")
	r.wantCovered("none")
}

func TestFilesAreDecodedOnlyWhenTheyChange(t *testing.T) {
	t.Parallel()
	r := start(t, testkit.Files{"a.json": advertising(cidr(netA))}, "fci: {file: a.json}")
	first := r.documents()
	if r.activate("fci: {file: a.json}, footprints-combine: any"); r.documents().Advertisement != first.Advertisement || !r.documents().Footprints.CombineAny {
		t.Errorf("got %+v", r.documents())
	}
	testkit.WriteFile(t, filepath.Join(r.dir, "a.json"), advertising(cidr(netB)))
	loaded, _ := r.load("fci: {file: a.json}")
	if r.wantCovered(netA); covered(loaded.Documents("alpha")) != netB {
		t.Error("the changed file was not read")
	}
}

func TestLoadListsEveryFault(t *testing.T) {
	t.Parallel()
	r := newRig(t, testkit.Dir(t, testkit.Files{"a.json": "{}", "f.json": "<html>"}))
	_, report := r.load(`fci: {file: a.json}, footprints: {file: f.json}, footprint-sources: [{uri: u, files: gone.mmdb}]},
		{name: beta, fci: {url: "https://fci.example", bearer-token-file: gone.token}`)
	for _, want := range []string{"a.json:1:1", "f.json:1:1", "gone.mmdb", "gone.token"} {
		if err := report.Err(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s is not in %v", want, err)
		}
	}
}

func TestFetchOnce(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := newRig(t, t.TempDir())
	loaded, report := r.load(quickly+"}, {name: beta, "+quickly,
		site.Set("/fci", advertising(footprintOf("named", site.Set("/a", cidr(netA))))), site.Fail("/beta", http.StatusBadGateway))
	loaded.FetchOnce(t.Context(), report)
	if err := report.Err(); covered(loaded.Documents("alpha")) != netA || fmt.Sprint(err) != "dCDN beta: "+site.URL+"/beta: HTTP 502 Bad Gateway" {
		t.Errorf("covers %s; error %v", covered(loaded.Documents("alpha")), err)
	}
	if _, err := os.Stat(filepath.Join(r.dir, "state")); err == nil || r.compiles.Load() > 0 {
		t.Error("a single fetch left traces")
	}
}

func TestNoSecretInStatusLogOrState(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	url := strings.Replace(site.Set("/fci", advertising(cidr(netA))), "//", "//user:hidden-1@", 1) + "?key=hidden-2"
	r := start(t, nil, quickly, url)
	site.Fail("/fci", http.StatusUnauthorized)
	r.await("a failure", func() bool { return r.status().Error != "" })
	r.stop()
	seen, _ := json.Marshal(r.Status())
	for _, entry := range r.logs.All() {
		seen = fmt.Append(seen, entry.ContextMap())
	}
	for _, name := range stateFiles(t, r) {
		content, _ := os.ReadFile(name)
		seen = append(seen, content...)
	}
	if strings.Contains(string(seen), "hidden") {
		t.Errorf("a secret shows in %s", seen)
	}
}
