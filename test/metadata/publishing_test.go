package metadata_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const publisher = listen + `
services:
  - {name: video, hosts: [video.ucdn.example, "*.live.ucdn.example"], metadata: index.json, stages: own.json}
  - {name: films, hosts: [films.ucdn.example], metadata: index.json, dcdns: [alpha]}
  - {name: bare, hosts: [bare.ucdn.example], dcdns: [beta]}
dcdns:
  - {name: alpha, fci: {file: alpha.json}, footprints: {file: named.json}, metadata-access: {token-file: alpha.token, max-age: 5m}}
  - {name: beta, fci: {file: beta.json}, metadata-access: {token-file: beta.token, base-url: "https://cdni.example/u/mi/"}}
  - {name: gamma, fci: {file: beta.json}}
`

func hostIndex(video string) string {
	return `{"hosts": [{"host": "video.ucdn.example", "host-metadata": ` + video + `},
		{"host": "one.live.ucdn.example:8443", "host-metadata": ` + level() + `},
		{"host": "elsewhere.example", "host-metadata": ` + level() + `},
		{"host": "films.ucdn.example", "host-metadata": ` + tree(level(), path("/4k/*", level(object("SourceMetadata", signedOrigin)))) + `}]}`
}

func startPublisher(t *testing.T) *testkit.Router {
	t.Helper()
	metro := object("LocationACL", `{"locations": [{"action": "allow", "footprints": [{"footprint-type": "named", "footprint-value": ["https://alpha.example/metro"]}]}]}`)
	return testkit.Start(t, publisher, testkit.Files{
		"index.json": hostIndex(level(metro)),
		"own.json":   `{"client-request": [{"stage-metadata": {"request-transform": {"uri": "/own-rewrite"}}}]}`,
		"alpha.json": advertisement("alpha"), "beta.json": advertisement("beta"), "alpha.token": "alpha-token\n", "beta.token": "beta-token\n",
		"named.json": `[{"footprint-namespace": "default", "footprint-type": "coverage", "footprints": [{"footprint-name": "metro",
			"footprint-uri": "https://alpha.example/metro", "footprint-def": {"footprint-type": "ipv4cidr", "footprint-value": ["192.0.2.0/24"]}}]}]`,
	})
}

func fetch(t *testing.T, r *testkit.Router, dcdn, target string, headers ...string) reply {
	t.Helper()
	return send(t, http.MethodGet, r.CDNI, target, append(headers, "Authorization: Bearer "+dcdn+"-token")...)
}

// crawl follows every link from the host index, as a dCDN does, and returns the
// hosts and all that it read.
func crawl(t *testing.T, r *testkit.Router, dcdn, base string) (hosts []string, text string) {
	t.Helper()
	type link struct{ Type, Href string }
	for queue := []link{{"MI.HostIndex", base + "/"}}; len(queue) > 0; queue = queue[1:] {
		target, ok := strings.CutPrefix(queue[0].Href, base)
		got := fetch(t, r, dcdn, "/mi"+target)
		var page struct {
			Hosts []struct {
				Host string
				Link link `json:"host-metadata"`
			}
			Paths []struct {
				Link link `json:"path-metadata"`
			}
		}
		if !ok || got.header.Get("Content-Type") != "application/cdni; ptype="+queue[0].Type || json.Unmarshal([]byte(got.body), &page) != nil {
			t.Fatalf("%v: %v %v %s", queue[0], got, got.header, got.body)
		}
		for _, host := range page.Hosts {
			hosts, queue = append(hosts, host.Host), append(queue, host.Link)
		}
		for _, path := range page.Paths {
			queue = append(queue, path.Link)
		}
		text += got.body
	}
	return hosts, text
}

func TestEachDCDNSeesOnlyItsOwnServices(t *testing.T) {
	t.Parallel()
	r := startPublisher(t)
	hosts, alpha := crawl(t, r, "alpha", "http://"+r.CDNI+"/mi")
	if got := fmt.Sprint(hosts); got != "[video.ucdn.example one.live.ucdn.example:8443 films.ucdn.example]" {
		t.Errorf("alpha sees %s", got)
	}
	mustContain(t, alpha, secret, `"https://alpha.example/metro"`)

	hosts, beta := crawl(t, r, "beta", "https://cdni.example/u/mi")
	if got := fmt.Sprint(hosts); got != "[video.ucdn.example one.live.ucdn.example:8443 bare.ucdn.example]" {
		t.Errorf("beta sees %s", got)
	}
	mustContain(t, beta, `"192.0.2.0/24"`)
	if strings.Contains(beta, secret) || strings.Contains(beta, "alpha") || strings.Contains(alpha+beta, "own-rewrite") {
		t.Errorf("too much is published:\n%s\n%s", alpha, beta)
	}

	for _, c := range []struct {
		dcdn, target string
		want         int
	}{
		{"beta", "/mi", http.StatusOK},
		{"beta", "/mi/hosts/two.live.ucdn.example", http.StatusOK},
		{"beta", "/mi/hosts/films.ucdn.example", http.StatusNotFound},
		{"beta", "/mi/hosts/FILMS.ucdn.example.", http.StatusNotFound},
		{"beta", "/mi/hosts/films.ucdn.example:80", http.StatusNotFound},
		{"alpha", "/mi/hosts/elsewhere.example", http.StatusNotFound},
		{"alpha", "/mi/hosts/films.ucdn.example/paths/0", http.StatusNotFound},
		{"gamma", "/mi/", http.StatusUnauthorized},
	} {
		if got := fetch(t, r, c.dcdn, c.target); got.status != c.want {
			t.Errorf("%s asks for %s: %v, want %d", c.dcdn, c.target, got, c.want)
		}
	}
	if got := send(t, http.MethodGet, r.CDNI, "/mi/"); got.status != http.StatusUnauthorized || got.header.Get("WWW-Authenticate") == "" {
		t.Errorf("without credentials: %v %v", got, got.header)
	}
	if logs := r.Logs(); strings.Contains(logs, "-token") || strings.Contains(logs, secret) {
		t.Errorf("a secret is logged:\n%s", logs)
	}
}

func TestRevalidation(t *testing.T) {
	t.Parallel()
	r := startPublisher(t)
	const target = "/mi/hosts/video.ucdn.example"
	first := fetch(t, r, "alpha", target)
	condition := "If-None-Match: " + first.header.Get("ETag")
	if got := first.header.Get("Cache-Control"); got != "private, max-age=300" {
		t.Errorf("Cache-Control: %s", got)
	}
	head := send(t, http.MethodHead, r.CDNI, target, "Authorization: Bearer alpha-token")
	if head.status != http.StatusOK || head.header.Get("ETag") != first.header.Get("ETag") {
		t.Errorf("HEAD: %v %v", head, head.header)
	}
	if !r.Reload() || fetch(t, r, "alpha", target, condition).status != http.StatusNotModified {
		t.Error("unchanged metadata is sent again")
	}
	r.Write("index.json", hostIndex(level(object("Grouping", `{"ccid": "new"}`))))
	testkit.Eventually(t, "the change to be published", func() bool { return strings.Contains(fetch(t, r, "alpha", target, condition).body, `"ccid":"new"`) })
}

func TestClientCertificate(t *testing.T) {
	t.Parallel()
	server, alpha, stranger := fetchtest.NewIdentity(t), fetchtest.NewIdentity(t), fetchtest.NewIdentity(t)
	r := testkit.Start(t, `
listen: {cdni-tls: "127.0.0.1:0", admin: "127.0.0.1:0"}
tls: {certificates: [{cert-file: server.pem, key-file: server.pem}]}
services: [{name: video, hosts: [video.ucdn.example]}]
dcdns: [{name: alpha, fci: {file: alpha.json}, metadata-access: {client-ca-file: alpha.crt, client-name: 127.0.0.1}}]
`, testkit.Files{
		"server.pem": server.Cert + server.Key, "alpha.crt": alpha.Cert, "alpha.json": advertisement("alpha"),
	})
	base := "https://" + r.CDNITLS + "/mi/"
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(server.Cert))
	for client, want := range map[fetchtest.Identity]string{alpha: base + "hosts/video.ucdn.example", stranger: "unknown credentials"} {
		certificate, err := tls.X509KeyPair([]byte(client.Cert), []byte(client.Key))
		if err != nil {
			t.Fatal(err)
		}
		transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{certificate}}}
		mustContain(t, roundTrip(t, transport, httptest.NewRequest(http.MethodGet, base, nil)).body, want)
	}
}

func TestBadAccessIsRefused(t *testing.T) {
	t.Parallel()
	for access, want := range map[string]string{
		`{max-age: 1m}`:                        "has to authenticate",
		`{client-ca-file: token}`:              "go together",
		`{token-file: token, base-url: "/mi"}`: "write an http or https URL",
		`{token-file: nowhere}`:                "no such file",
		`{token-file: token}}, {name: b, fci: {file: a.json}, metadata-access: {token-file: token}`: "the same token",
	} {
		dir := testkit.Dir(t, testkit.Files{"token": "t", "a.json": advertisement("a"), "ucdn.yaml": listen + `
services: [{name: video, hosts: [video.ucdn.example]}]
dcdns: [{name: a, fci: {file: a.json}, metadata-access: ` + access + `}]`})
		got := testkit.Run(t, dir, testkit.Binary(t), "check", "--config", "ucdn.yaml")
		if mustContain(t, got.Stderr, "ucdn.yaml:7:", want); got.Code != 1 {
			t.Errorf("%s: exit code %d", access, got.Code)
		}
	}
}
