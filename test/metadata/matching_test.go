package metadata_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

func TestSignedOriginStaysAwayFromADCDNWithoutTheAuthType(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, listen+`
services: [{name: video, hosts: [video.ucdn.example], metadata: video.json}]
dcdns:
  - {name: plain, priority: 1, fci: {file: plain.json}}
  - {name: signer, priority: 2, fci: {file: signer.json}}
`, testkit.Files{
		"video.json":  tree(level(), path("/premium/*", level(object("SourceMetadataExtended", signedOrigin)))),
		"plain.json":  advertisement("plain", capability("AuthTypes", `{"authe-types": ["HeaderAuth"], "autho-types": ["AWSv4Auth"]}`)),
		"signer.json": advertisement("signer", capability("AuthTypes", `{"authe-types": ["AWSv4Auth"]}`)),
	})
	for target, dcdn := range map[string]string{"/free/a.ts": "plain", "/premium/a.ts": "signer", "/free/../%70remium/a.ts?x=1": "signer"} {
		if got, want := view(t, r, target).String(), "302 http://"+dcdn+".example"+target; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	mustContain(t, testkit.Dig(t, r.DNS, "+short", "video.ucdn.example"), "signer.example.")

	const premium = "http://video.ucdn.example/premium/a.ts"
	explained := r.Command("explain", "--config", "ucdn.yaml", "--client", "192.0.2.1", premium)
	checked := r.Command("check", "--config", "ucdn.yaml")
	mustContain(t, strings.ToLower(explained.Stdout), "awsv4auth", "mi.sourcemetadataextended")
	mustContain(t, strings.ToLower(checked.Stdout), "awsv4auth")

	everything := fmt.Sprint(explained, checked, r.Logs(), r.Command("explain", "--json", "--config", "ucdn.yaml", "--client", "192.0.2.1", premium))
	for _, target := range []string{"/v1/status", "/metrics", "/v1/explain?client=192.0.2.1&url=" + premium} {
		got := send(t, http.MethodGet, r.Admin, target)
		if everything += got.body; got.status != http.StatusOK {
			t.Errorf("%s: %d", target, got.status)
		}
	}
	if strings.Contains(everything, secret) {
		t.Errorf("the origin's secret is shown:\n%s", everything)
	}
}

// Each row is a path that only the second dCDN can serve.
func TestEveryCapabilityIsMatched(t *testing.T) {
	t.Parallel()
	rows := []struct{ metadata, capability, lacking, having string }{
		{object("AllowCompress", `{}`), "Metadata", `{"metadata": []}`, `{"metadata": ["MI.AllowCompress"]}`},
		{object("SourceMetadata", signedOrigin), "AcquisitionProtocol", `{"acquisition-protocols": ["http/1.1"]}`, `{"acquisition-protocols": ["https/1.1"]}`},
		{object("DeliveryAuthorization", `{"delivery-auth-methods": [{"auth-type": "MI.UriSigning", "auth-value": {}}]}`),
			"AuthTypes", `{}`, `{"autho-types": ["UriSigning"]}`},
		{object("ProcessingStages", `{"client-request": [{"match": {"expression": "true"}, "stage-metadata": {"request-transform": {"uri": "/published"}}}]}`),
			"ProcessingStages", `{"features": ["ExpressionMatch"]}`, `{"features": ["ExpressionMatch", "RequestTransform"]}`},
		{object("SourceMetadataExtended", `{"load-balance": {"balance-algorithm": "ip-hash"}}`),
			"SourceMetadataExtended", `{"load-balance": ["random"]}`, `{"load-balance": ["ip-hash"]}`},
		{object("RequestRouting", `{"request-routing-modes": ["HTTP", "MANIFEST_REWRITE"]}`),
			"RequestRouting", `{"request-routing-modes": ["DNS"]}`, `{"request-routing-modes": ["HTTP-R"]}`},
		{object("PrivateFeatureList", `{"features": [{"feature-oid": "Acme", "feature-type": "Pacing", "feature-value": {}}]}`),
			"PrivateFeatures", `{"features": [{"feature-oid": "Other", "feature-type": "Pacing"}]}`, `{"features": [{"feature-oid": "Acme", "feature-type": "Pacing"}]}`},
		{object("OcnSelection", `{"ocn-type": "HOME", "ocn-delivery": {"ocn-transport": "MABR"}, "ocn-selection": "attempt-or-failed"}`),
			"OcnSelection", `{"ocn-type-list": ["HOME"]}`, `{"ocn-type-list": ["HOME"], "ocn-delivery-list": [{"ocn-transport": ["MABR"]}]}`},
	}
	services, dcdns, files := "services:\n", "dcdns:\n", testkit.Files{}
	for i, row := range rows {
		services += fmt.Sprintf("  - {name: s%d, hosts: [s%[1]d.ucdn.example], metadata: s%[1]d.json, dcdns: [lacks%[1]d, has%[1]d]}\n", i)
		dcdns += fmt.Sprintf("  - {name: lacks%d, fci: {file: lacks%[1]d.json}}\n  - {name: has%[1]d, priority: 2, fci: {file: has%[1]d.json}}\n", i)
		files[fmt.Sprintf("s%d.json", i)] = tree(level(), path("/special/*", level(row.metadata)))
		files[fmt.Sprintf("lacks%d.json", i)] = advertisement("lacks", capability(row.capability, row.lacking))
		files[fmt.Sprintf("has%d.json", i)] = advertisement("has", capability(row.capability, row.having))
	}
	r := testkit.Start(t, listen+services+dcdns, files)
	for i, row := range rows {
		for target, dcdn := range map[string]string{"/a": "lacks", "/special/a": "has"} {
			if got, want := view(t, r, target, fmt.Sprintf("Host: s%d.ucdn.example", i)).String(), "302 http://"+dcdn+".example"+target; got != want {
				t.Errorf("FCI.%s: got %s, want %s", row.capability, got, want)
			}
		}
	}
}

// multicastCDN reports one session for each viewer that arrives by multicast.
type multicastCDN struct {
	*httptest.Server
	sessions atomic.Int64
}

const multicastSessions = 5

func newMulticastCDN(t *testing.T) *multicastCDN {
	c := &multicastCDN{}
	c.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"sessions": %d}`, c.sessions.Load())
	}))
	t.Cleanup(c.Close)
	return c
}

func (c *multicastCDN) config(name string, priority int) string {
	return fmt.Sprintf(`  - {name: %s, priority: %d, warm-up: 0s, stale-after: 5m, fci: {file: %[1]s.json}, telemetry: [{source: mc, every: 100ms, json: {url: %[3]q}}]}`+"\n", name, priority, c.URL)
}

func multicastAdvertisement(name string) string {
	return advertisement(name,
		capability("Telemetry", `{"sources": [{"id": "mc", "type": "generic", "metrics": [{"name": "sessions"}]}]}`),
		capability("CdnTransport", fmt.Sprintf(`{"cdn-transport-list": [
			{"cdn-transport-name": "LAB", "cdn-transport-type": "UNICAST", "cdn-transport-staging": true},
			{"cdn-transport-name": "MULTICAST", "cdn-transport-type": "MULTICAST", "cdn-transport-traffic-types": [{"traffic-type": "live"}],
			 "cdn-transport-capacity-limit": [{"id": "mc", "limit-type": "sessions", "maximum-hard": %d, "telemetry-source": {"id": "mc", "metric": "sessions"}}]}]}`,
			multicastSessions)))
}

func TestLiveTrafficFillsMulticastAndThenFollowsThePolicy(t *testing.T) {
	t.Parallel()
	for policy, steps := range map[string][]string{
		"attempt-or-failed":     {"first/MULTICAST", "second/MULTICAST", "/"},
		"attempt-or-besteffort": {"first/MULTICAST", "second/MULTICAST", "first/"},
		"best-effort":           {"first/MULTICAST", "first/"},
	} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			cdns := map[string]*multicastCDN{"first": newMulticastCDN(t), "second": newMulticastCDN(t)}
			transport := object("CdnTransport", `{"cdn-transport-name": "MULTICAST", "cdn-transport-selection": "`+policy+`"}`)
			r := testkit.Start(t, listen+`
services: [{name: video, hosts: [video.ucdn.example], metadata: video.json, fallback: {host: own.example}}]
dcdns:
`+cdns["first"].config("first", 1)+cdns["second"].config("second", 2), testkit.Files{
				"video.json": tree(level(object("TrafficType", `{"traffic-type": "vod"}`)),
					path("/live/*", level(transport, object("TrafficType", `{"traffic-type": "live"}`)))),
				"first.json": multicastAdvertisement("first"), "second.json": multicastAdvertisement("second"),
			})
			route := func(path string) string {
				var answer struct{ DCDN, Transport string }
				got := send(t, http.MethodGet, r.API, "/v1/route?client=192.0.2.1&url=http://video.ucdn.example"+path)
				if err := json.Unmarshal([]byte(got.body), &answer); err != nil {
					t.Fatal(got, err)
				}
				return answer.DCDN + "/" + answer.Transport
			}
			for _, step := range steps {
				// A forecast may shed before the arrangement is full, so every step is awaited.
				testkit.Eventually(t, "live viewers to go to "+step, func() bool {
					if route("/live/a.mpd") != step {
						return false
					}
					dcdn, byMulticast := strings.CutSuffix(step, "/MULTICAST")
					return !byMulticast || cdns[dcdn].sessions.Add(1) == multicastSessions
				})
			}
			final := steps[len(steps)-1]
			testkit.Eventually(t, "every live viewer to go to "+final, func() bool {
				for range 50 {
					if route("/live/a.mpd") != final {
						return false
					}
				}
				return true
			})
			if got := route("/films/a.mpd"); got != "first/" {
				t.Errorf("with multicast full, other traffic goes to %s", got)
			}
		})
	}
}
