// Package footprints_test drives the built binary through the ways in which a
// dCDN can describe its coverage.
package footprints_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const listeners = `
listen: {dns: "127.0.0.1:0", api: "127.0.0.1:0"}
zones: [{name: ucdn.example, nameservers: [ns1.own.example]}]
`

const oneService = listeners + `
services: [{name: video, hosts: [video.ucdn.example], fallback: {host: own.example}}]
`

const alphaFromFile = "dcdns: [{name: alpha, fci: {file: alpha.json}}]\n"

// advertise takes pairs of a target's host and its footprint object.
func advertise(pairs ...string) string {
	var capabilities []string
	for i := 0; i < len(pairs); i += 2 {
		capabilities = append(capabilities, fmt.Sprintf(`{"capability-type": "FCI.RedirectTarget", "footprints": [%s],
			"capability-value": {"dns-target": {"host": %[2]q}, "http-target": {"host": %[2]q}}}`, pairs[i+1], pairs[i]))
	}
	return `{"capabilities": [` + strings.Join(capabilities, ",") + `]}`
}

func object(footprintType, value string) string {
	return fmt.Sprintf(`{"footprint-type": %q, "footprint-value": [%q]}`, footprintType, value)
}

func withSource(object, sourceType, uri string) string {
	return fmt.Sprintf(`%s, "footprint-source": [{"footprint-source-type": %q, "footprint-source-uri": %q,
		"footprint-source-footprint-type": ["country"]}]}`, strings.TrimSuffix(object, "}"), sourceType, uri)
}

func countries(t *testing.T, byCIDR map[string]string) string {
	places := map[string]footprint.Place{}
	for cidr, country := range byCIDR {
		places[cidr] = footprint.Place{Country: country}
	}
	return string(geotest.Bytes(t, places))
}

func targetOf(t *testing.T, r *testkit.Router, service, client string) string {
	t.Helper()
	var answer struct{ Host string }
	body := testkit.Curl(t, "http://"+r.API+"/v1/route?client="+client+"&url=http://"+service+".ucdn.example/a")
	if err := json.Unmarshal([]byte(body), &answer); err != nil {
		t.Fatalf("%v: %s", err, body)
	}
	return answer.Host
}

func wantTargets(t *testing.T, r *testkit.Router, service string, byClient map[string]string) {
	t.Helper()
	for client, want := range byClient {
		if got := targetOf(t, r, service, client); got != want {
			t.Errorf("%s sends %s to %q, want %q", service, client, got, want)
		}
	}
}

func wantAll(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

const namespaces = `[
{"footprint-namespace": "default", "footprint-type": "coverage", "footprints": [
  {"footprint-name": "us", "footprint-uri": "urn:alpha:us",
   "footprint-def": {"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/24", "192.0.2.0/30"]},
   "subfootprints": [
     {"footprint-name": "us-east", "footprint-uri": "urn:alpha:us-east",
      "footprint-def": {"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/25"]}},
     {"footprint-name": "us-west", "footprint-uri": "urn:alpha:us-west",
      "footprint-def": {"footprint-type": "ipv6cidr", "footprint-value": ["2001:db8::/32"]}}]}]},
{"footprint-namespace": "live", "footprint-type": "coverage", "footprints": [
  {"footprint-name": "arena", "footprint-uri": "urn:alpha:arena",
   "footprint-def": {"footprint-type": "ipv4cidr", "footprint-value": ["198.51.100.0/24"]}}]},
{"footprint-namespace": "caches", "footprint-type": "resource", "footprints": [
  {"footprint-name": "racks", "footprint-uri": "urn:alpha:racks",
   "footprint-def": {"footprint-type": "ipv4cidr", "footprint-value": ["203.0.113.0/24"]}}]}]`

const alphaWithNames = "dcdns: [{name: alpha, fci: {file: alpha.json}, footprints: {file: names.json}}]\n"

func TestNamedFootprintsAndNamespaces(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, listeners+alphaWithNames+`
services:
  - {name: video, hosts: [video.ucdn.example], fallback: {host: own.example}}
  - {name: chosen, hosts: [chosen.ucdn.example], fallback: {host: own.example}, footprint-namespace: live}
  - {name: sport, hosts: [sport.ucdn.example], fallback: {host: own.example}, metadata: sport.json}
`, testkit.Files{
		"names.json": namespaces,
		"sport.json": `{"metadata": [{"generic-metadata-type": "MI.TrafficType", "generic-metadata-value": {"traffic-type": "live"}}]}`,
		"alpha.json": advertise(
			"east.example", object("named", "urn:alpha:us-east"), "us.example", object("named", "urn:alpha:us"),
			"arena.example", object("named", "urn:alpha:arena"), "racks.example", object("named", "urn:alpha:racks")),
	})
	wantTargets(t, r, "video", map[string]string{
		"192.0.2.1":    "east.example", // the lower level beats its parent's longer prefix and later place
		"192.0.2.200":  "us.example",
		"2001:db8::1":  "us.example",
		"198.51.100.1": "own.example",
		"203.0.113.1":  "own.example",
	})
	for _, service := range []string{"chosen", "sport"} {
		wantTargets(t, r, service, map[string]string{"198.51.100.1": "arena.example", "192.0.2.1": "own.example"})
	}
	explained := r.Command("explain", "--config", r.Config, "--client", "2001:db8::1", "http://video.ucdn.example/")
	wantAll(t, explained.Stdout, `named footprint "us" > "us-west" (ipv6cidr 2001:db8::/32)`)
	wantAll(t, r.Command("check", "--config", r.Config).Stdout, "namespace caches (resource, never matches clients): racks")
}

func TestCheckRefusesBrokenReferences(t *testing.T) {
	t.Parallel()
	dir := testkit.Dir(t, testkit.Files{
		"ucdn.yaml":  oneService + alphaWithNames,
		"alpha.json": advertise("a.example", object("named", "urn:alpha:a"), "b.example", object("named", "urn:alpha:z")),
		"names.json": `[{"footprint-namespace": "default", "footprint-type": "coverage", "footprints": [
			{"footprint-name": "a", "footprint-uri": "urn:alpha:a", "footprint-def": ` + object("named", "urn:alpha:b") + `},
			{"footprint-name": "b", "footprint-uri": "urn:alpha:b", "footprint-def": ` + object("named", "urn:alpha:a") + `}]}]`,
	})
	result := testkit.Run(t, dir, testkit.Binary(t), "check", "--config", "ucdn.yaml")
	if result.Code != 1 {
		t.Errorf("exit code %d", result.Code)
	}
	wantAll(t, result.Stderr, "cycle", "urn:alpha:z")
}

func TestCheckReportsCoverageAndOverlaps(t *testing.T) {
	t.Parallel()
	dir := testkit.Dir(t, testkit.Files{
		"ucdn.yaml": oneService + "geoip: [geo.mmdb]\n" +
			"dcdns: [{name: alpha, fci: {file: alpha.json}}, {name: beta, priority: 2, fci: {file: beta.json}}]",
		"geo.mmdb":   countries(t, map[string]string{"192.0.2.0/24": "us"}),
		"alpha.json": advertise("a.example", object("ipv4cidr", "192.0.2.0/26")),
		"beta.json":  advertise("us.example", object("countrycode", "us"), "fr.example", object("countrycode", "fr")),
	})
	result := testkit.Run(t, dir, testkit.Binary(t), "check", "--config", "ucdn.yaml")
	if result.Code != 0 {
		t.Errorf("exit code %d: %s", result.Code, result.Stderr)
	}
	wantAll(t, result.Stdout, "alpha: 64 IPv4 addresses", "us 25%", `countrycode "fr" matches nobody`,
		"192.0.2.0/26: alpha has ipv4cidr 192.0.2.0/26; beta has countrycode us")
}

func TestOperatorsGeofeedLiesOverTheDatabase(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, oneService+alphaFromFile+"geoip: [geo.mmdb]\ngeofeeds: [ours.csv]\n", testkit.Files{
		"geo.mmdb":   countries(t, map[string]string{"192.0.2.0/24": "us"}),
		"ours.csv":   "\uFEFFprefix;country;region\r\n192.0.2.64/26;gb;gb-eng\r\n",
		"alpha.json": advertise("us.example", object("countrycode", "us"), "eng.example", object("expr", `$ep.subdivision = "GB-ENG"`)),
	})
	wantTargets(t, r, "video", map[string]string{"192.0.2.1": "us.example", "192.0.2.65": "eng.example", "::ffff:192.0.2.65": "eng.example"})
	wantAll(t, testkit.Dig(t, r.DNS, "video.ucdn.example", "+subnet=192.0.2.65/32"), "eng.example.", "192.0.2.65/32/26")

	r.Write("ours.csv", "192.0.2.0/26,GB,GB-ENG\n")
	testkit.Eventually(t, "the new geofeed", func() bool { return targetOf(t, r, "video", "192.0.2.1") == "eng.example" })
	wantTargets(t, r, "video", map[string]string{"192.0.2.65": "us.example"})
}

func TestASourceServesOnlyItsOwnFootprint(t *testing.T) {
	t.Parallel()
	partner := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path == "/geofeed.csv" {
			fmt.Fprint(w, "203.0.113.0/24,SE\n")
			return
		}
		fmt.Fprint(w, advertise(
			"ours.example", object("countrycode", "us"),
			"private.example", withSource(object("countrycode", "de"), "private", "urn:vendor"),
			"feed.example", withSource(object("countrycode", "se"), "rfc8805", "http://"+req.Host+"/geofeed.csv"),
			"unmapped.example", withSource(object("countrycode", "fr"), "private", "urn:other")))
	}))
	t.Cleanup(partner.Close)
	r := testkit.Start(t, oneService+`
geoip: [geo.mmdb]
dcdns:
  - name: alpha
    fci: {url: "`+partner.URL+`/fci"}
    footprint-sources: [{uri: "urn:vendor", files: [vendor.mmdb]}]
`, testkit.Files{
		"geo.mmdb":    countries(t, map[string]string{"192.0.2.0/26": "us", "192.0.2.64/26": "de", "192.0.2.128/26": "se", "192.0.2.192/26": "fr"}),
		"vendor.mmdb": countries(t, map[string]string{"198.51.100.0/25": "de", "198.51.100.128/25": "us"}),
	})
	testkit.Eventually(t, "the geofeed", func() bool { return targetOf(t, r, "video", "203.0.113.1") == "feed.example" })
	wantTargets(t, r, "video", map[string]string{
		"192.0.2.1": "ours.example", "198.51.100.1": "private.example",
		"192.0.2.65": "own.example", "192.0.2.129": "own.example", "192.0.2.193": "own.example", "198.51.100.129": "own.example",
	})
}

func TestADatabaseIsReplacedOrOverwrittenInPlace(t *testing.T) {
	t.Parallel()
	placeIn := func(country string) string { return countries(t, map[string]string{"192.0.2.0/24": country}) }
	r := testkit.Start(t, oneService+alphaFromFile+"geoip: [geo.mmdb]\n", testkit.Files{
		"geo.mmdb": placeIn("us"),
		"alpha.json": advertise("us.example", object("countrycode", "us"), "gb.example", object("countrycode", "gb"),
			"de.example", object("countrycode", "de")),
	})
	awaitChange := func(from, to string) {
		testkit.Eventually(t, to, func() bool {
			got := targetOf(t, r, "video", "192.0.2.1")
			if got != from && got != to {
				t.Fatalf("on the way from %s to %s the answer was %q", from, to, got)
			}
			return got == to
		})
	}
	wantTargets(t, r, "video", map[string]string{"192.0.2.1": "us.example"})
	r.Write("geo.mmdb", placeIn("gb"))
	awaitChange("us.example", "gb.example")

	file, err := os.Create(filepath.Join(r.Dir, "geo.mmdb"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	write := func(part string) {
		if _, err := file.WriteString(part); err != nil {
			t.Fatal(err)
		}
	}
	next := placeIn("de")
	write(next[:len(next)/2])
	if r.Reload() {
		t.Error("half a database was accepted")
	}
	wantTargets(t, r, "video", map[string]string{"192.0.2.1": "gb.example"})
	write(next[len(next)/2:])
	awaitChange("gb.example", "de.example")
}
