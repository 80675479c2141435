package partner

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	past   = "2020-01-01T00:00:00Z"
	future = "2200-01-01T00:00:00Z"
)

func named(uri, expires, definition string, children ...string) string {
	return fmt.Sprintf(`{"footprint-name": %q, "footprint-uri": %q, "footprint-expires": %q, "footprint-def": %s, "subfootprints": [%s]}`,
		filepath.Base(uri), uri, expires, definition, strings.Join(children, ","))
}

func namespace(footprints ...string) string {
	return `[{"footprint-namespace": "default", "footprint-type": "coverage", "footprints": [` + strings.Join(footprints, ",") + `]}]`
}

func TestNamedFootprintsAreRefreshedSeparately(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	parent, child, unused := site.URL+"/parent", site.URL+"/child", site.URL+"/unused"
	site.Set("/child", named(child, past, cidr(netB)))
	r := start(t, testkit.Files{"token": "s3cret"},
		`fci: {url: "%s", bearer-token-file: token}, footprints: {url: "%s", refresh: 50ms}`,
		site.Set("/fci", advertising(footprintOf("named", parent))),
		site.Set("/all", namespace(named(parent, future, cidr(netA), named(child, past, cidr(netC))), named(unused, past, cidr(netC))), "Cache-Control", "max-age=300"))
	r.wantCovered(netA + " " + netB)

	site.Set("/child", cidr(netC))
	r.awaitCovered(netA + " " + netC)
	for path, want := range map[string]int{"/fci": 1, "/all": 1, "/parent": 0, "/unused": 0} {
		if got := len(site.Requests(path)); got != want {
			t.Errorf("%d requests for %s, want %d", got, path, want)
		}
	}
	if got := site.Requests("/child")[0].Get("Authorization"); got != "Bearer s3cret" {
		t.Errorf("the footprint was fetched with %q", got)
	}
}

func TestAListedFootprintHoldsUntilItExpires(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	expires := time.Now().Add(300 * time.Millisecond)
	uri := site.Handle("/a", func(w http.ResponseWriter, _ *http.Request) {
		if time.Now().Before(expires) {
			t.Error("fetched before footprint-expires")
		}
		fmt.Fprint(w, named("http://ignored.example/a", future, cidr(netB)))
	})
	r := start(t, testkit.Files{"f.json": namespace(named(uri, expires.Format(time.RFC3339Nano), cidr(netA)))},
		`fci: {url: "%s"}, footprints: {file: f.json}`, site.Set("/fci", advertising(footprintOf("named", uri))))
	r.awaitCovered(netB)
}

func TestAnOutdatedFootprintNeverReturns(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	uri := site.Fail("/a", http.StatusBadGateway)
	r := start(t, testkit.Files{"f.json": namespace(named(uri, past, cidr(netA)))},
		`fci: {url: "%s"}, footprints: {file: f.json, refresh: 50ms, max-stale: 100ms}`, site.Set("/fci", advertising(footprintOf("named", uri))))
	r.wantCovered(netA) // the listing is the best that is known
	site.Set("/a", cidr(netB))
	r.awaitCovered(netB)
	site.Fail("/a", http.StatusBadGateway)
	r.awaitCovered("unknown")
	if document := r.status().Documents[0]; document.State != StateExpired || !strings.Contains(document.Error, "502") {
		t.Errorf("got %+v", document)
	}
}

func TestANewAdvertisementWaitsForItsFootprints(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, nil, `fci: {url: "%s", refresh: 50ms, timeout: 1m}`, site.Set("/fci", advertising(cidr(netA))))
	release := make(chan struct{})
	site.Set("/fci", advertising(footprintOf("named", site.Handle("/b", func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			fmt.Fprint(w, cidr(netB))
		case <-r.Context().Done():
		}
	}))))
	r.await("the footprint's fetch", func() bool { return len(site.Requests("/b")) > 0 })
	r.awaitRequests(site, "/fci", 2)
	r.wantCovered(netA)
	close(release)
	r.awaitCovered(netB)
}

func TestFootprintsThatContainEachOther(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	a, b := site.URL+"/a", site.URL+"/b"
	site.Set("/a", named(a, past, cidr(netA), named(b, past, "{}")))
	site.Set("/b", named(b, past, cidr(netB), named(a, past, "{}")))
	r := start(t, nil, quickly, site.Set("/fci", advertising(footprintOf("named", a))))
	if r.wantCovered("unknown"); !strings.Contains(strings.Join(r.status().Warnings, "\n"), "contains itself") {
		t.Errorf("got %+v", r.status())
	}
}

func TestTooManyReferences(t *testing.T) {
	t.Parallel()
	var uris []string
	for i := range maxFetched + 5 {
		uris = append(uris, fmt.Sprintf(`"https://fci.example/%d"`, i))
	}
	r := newRig(t, testkit.Dir(t, testkit.Files{"a.json": advertising(`{"footprint-type": "named", "footprint-value": [` + strings.Join(uris, ",") + `]}`)}))
	loaded, _ := r.load("fci: {file: a.json}") // not activated, so nothing is fetched
	if status := loaded.partners[0].view.Load().status; len(status.Documents) != maxFetched || !strings.Contains(status.Warnings[0], "limit of 1000") {
		t.Errorf("%d documents, warnings %q", len(status.Documents), status.Warnings)
	}
}

func sweden(sourceType, uri string) string {
	return advertising(fmt.Sprintf(`{"footprint-type": "countrycode", "footprint-value": ["se"], "footprint-source": [
		{"footprint-source-type": %q, "footprint-source-uri": %q, "footprint-source-footprint-type": ["country"]}]}`, sourceType, uri))
}

func TestGeofeedOfAnotherOrigin(t *testing.T) {
	t.Parallel()
	site, other := fetchtest.NewSite(t), fetchtest.NewSite(t)
	url := site.Set("/fci", sweden("rfc8805", other.Set("/feed.csv", netA+",SE,,,\n"+netB+",NO,,,\n", "Cache-Control", "max-age=1")))
	const keys = `fci: {url: "%s", bearer-token-file: token}`
	r := start(t, testkit.Files{"token": "s3cret"}, keys, url)
	if r.wantCovered("unknown"); !strings.Contains(r.status().Documents[0].Error, "allow-destinations") || len(other.Requests("/feed.csv")) > 0 {
		t.Fatalf("got %+v", r.status())
	}

	r.activate(keys+", allow-destinations: 127.0.0.1", url)
	if r.awaitCovered(netA); other.Requests("/feed.csv")[0].Get("Authorization") != "" {
		t.Error("the token left its origin")
	}
	other.Set("/feed.csv", netB+",SE,,,\n")
	r.awaitCovered(netB)
}

func TestLocalSources(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	uri := site.Set("/source", netC+",SE,,,\n")
	database := geotest.Write(t, map[string]footprint.Place{netA: {Country: "se"}})
	r := start(t, testkit.Files{"own.csv": netB + ",SE\n"}, `fci: {url: "%s"}`, site.Set("/private", sweden("private", uri)))
	r.wantCovered("unknown")

	const keys = `fci: {url: "%s"}, footprint-sources: [{uri: "%s", files: [own.csv, "%s"]}]`
	r.activate(keys, site.URL+"/private", uri, database)
	r.wantCovered(netA + " " + netB)
	opened := r.documents().Footprints.Sources[uri]

	r.activate(keys, site.Set("/public", sweden("rfc8805", uri)), uri, database)
	if r.awaitCovered(netA + " " + netB); r.documents().Footprints.Sources[uri] != opened || len(site.Requests("/source")) > 0 {
		t.Error("the source was opened again, or fetched")
	}
}

func altoAdvertisement(tag, pid string) string {
	return fmt.Sprintf(`{"meta": {"dependent-vtags": [{"resource-id": "net", "tag": %q}]},
		"cdni-advertisement": {"capabilities-with-footprints": [%s]}}`, tag, capabilityFor(footprintOf("altopid", pid)))
}

func altoMap(tag, pid, prefix string) string {
	return fmt.Sprintf(`{"meta": {"vtag": {"resource-id": "net", "tag": %q}},
		"network-map": {%q: {"ipv4": [%q]}, "rest": {"ipv4": ["0.0.0.0/0"]}}}`, tag, pid, prefix)
}

func TestALTODirectoryKeepsAConsistentPair(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	site.Set("/alto/fci", altoAdvertisement("1", "metro"))
	site.Set("/maps/net", altoMap("1", "metro", netA), "Cache-Control", "max-age=3600")
	site.Set("/alto/directory", `{"resources": {
		"filtered": {"uri": "filtered", "media-type": "application/alto-cdni+json", "accepts": "application/alto-cdnifilter+json"},
		"other": {"uri": "/maps/other", "media-type": "application/alto-networkmap+json"},
		"fci": {"uri": "fci", "media-type": "application/alto-cdni+json", "uses": ["net"]},
		"net": {"uri": "/maps/net", "media-type": "application/alto-networkmap+json"}}}`)
	url := site.Fail("/", http.StatusFound, "Location", "/alto/directory")
	r := start(t, nil, quickly, url)
	r.wantCovered(netA)

	site.Set("/alto/fci", altoAdvertisement("2", "city"))
	r.await("the mismatch", func() bool { return strings.Contains(r.status().Error, `written against version "2"`) })
	r.wantCovered(netA)

	r.stop()
	r = newRig(t, r.dir)
	r.activate(quickly, url)
	r.wantCovered(netA)
	r.awaitRequests(site, "/maps/net", 2)
	site.Set("/maps/net", altoMap("2", "city", netB), "Cache-Control", "max-age=3600")
	r.awaitCovered(netB)
}

func TestAnInconsistentPairExpires(t *testing.T) {
	t.Parallel()
	site := fetchtest.NewSite(t)
	r := start(t, testkit.Files{"net.json": altoMap("1", "metro", netA), "a.json": altoAdvertisement("2", "metro")},
		`fci: {url: "%s", refresh: 50ms, max-stale: 100ms}, network-map: {file: net.json}`, site.Set("/fci", altoAdvertisement("1", "metro")))
	r.wantCovered(netA)
	site.Set("/fci", altoAdvertisement("2", "metro"))
	r.await("suspension", r.suspended)

	if _, report := r.load("fci: {file: a.json}, network-map: {file: net.json}"); !strings.Contains(fmt.Sprint(report.Err()), "written against") {
		t.Errorf("two files that disagree gave %v", report.Err())
	}
}
