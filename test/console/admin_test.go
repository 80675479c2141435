package console_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/testkit"
)

func TestAdminAPI(t *testing.T) {
	t.Parallel()
	router := testkit.Start(t, twoDCDNs, twoDCDNsFiles())
	bearer := "Authorization: Bearer " + token
	explain := "/v1/explain?client=192.0.2.1&url=" + url.QueryEscape(videoURL)
	for _, c := range []struct {
		method, path string
		headers      []string
		status       int
		body         string
	}{
		{"GET", "/healthz", nil, 200, "ok"},
		{"HEAD", "/readyz", nil, 200, ""},
		{"GET", "/", nil, 200, "<title>ucdn console"},
		{"GET", "/static/none.js", nil, 404, ""},
		{"GET", "/v1/none", nil, 404, `"error"`},
		{"GET", explain, nil, 200, `"location":"http://edge.alpha.example/a.m3u8"`},
		{"GET", explain + "&mode=dns", nil, 200, `"verdict":"standby"`},
		{"GET", "/v1/explain?client=nobody&url=" + videoURL, nil, 400, `"error"`},
		{"GET", explain + "&header=no-colon", nil, 400, `"error"`},
		{"GET", "/v1/coverage", nil, 200, `"ipv4-addresses":256`},
		{"GET", "/v1/history?since=yesterday", nil, 400, "milliseconds"},
		{"POST", "/v1/status", nil, 405, "takes GET"},
		{"GET", "/v1/status", []string{"Host: rebound.example"}, 403, "admin.hosts"},
		{"GET", "/metrics", []string{"Origin: http://other.example"}, 403, "another origin"},
		{"PUT", "/v1/drains/alpha", nil, 401, "token"},
		{"PUT", "/v1/drains/alpha", []string{bearer + "x"}, 401, "token"},
		{"PUT", "/v1/drains/alpha", []string{bearer, "Sec-Fetch-Site: same-site"}, 403, "another origin"},
		{"GET", "/v1/drains/alpha", []string{bearer}, 405, "DELETE, PUT"},
		{"PUT", "/v1/drains/alpah", []string{bearer}, 404, `did you mean \"alpha\"`},
		{"PUT", "/v1/drains/alpha?for=30", []string{bearer}, 400, "for=30m"},
		{"PUT", "/v1/drains/alpha?for=-1h", []string{bearer}, 400, "for=30m"},
		{"PUT", "/v1/drains/alpha?duration=1h", []string{bearer}, 400, "for=30m"},
		{"POST", "/v1/demo/flash-crowd", []string{bearer}, 404, `"error"`},
	} {
		status, body := request(t, c.method, "http://"+router.Admin+c.path, c.headers...)
		if status != c.status || !strings.Contains(body, c.body) {
			t.Errorf("%s %s %q: got %d %s, want %d with %s", c.method, c.path, c.headers, status, body, c.status, c.body)
		}
	}
	if alpha := statusOf(t, router.Admin).DCDNs[0]; alpha.State != admin.Serving || alpha.HTTP.Offered != 0 {
		t.Errorf("refused drains and dry runs changed alpha: %+v", alpha)
	}

	router.Write("admin.token", "\ufeffrotated\r\n")
	router.Reload()
	for sent, want := range map[string]int{token: 401, "rotated": 200} {
		if status, _ := request(t, "DELETE", "http://"+router.Admin+"/v1/drains/alpha", "Authorization: Bearer "+sent); status != want {
			t.Errorf("after a rotation the token %q got %d, want %d", sent, status, want)
		}
	}
	if strings.Contains(router.Logs(), token) {
		t.Error("the token is in the log")
	}
}

func TestExplainTakesHeaders(t *testing.T) {
	t.Parallel()
	files := twoDCDNsFiles()
	files["alpha.json"] = `{"capabilities": [{"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": ["http/1.1"]},
		"footprints": [{"footprint-type": "expr", "footprint-value": ["req.h.x-tier == 'gold' and req.h.x-app == 'tv'"]}]}]}`
	router := testkit.Start(t, twoDCDNs, files)
	for want, headers := range map[string][]string{"alpha": {"X-Tier: gold", "X-App: tv"}, "beta": {"X-Tier: gold"}} {
		query := url.Values{"client": {"192.0.2.1"}, "url": {videoURL}, "header": headers}
		_, body := request(t, "GET", "http://"+router.Admin+"/v1/explain?"+query.Encode())
		wantContains(t, body, `{"dcdn":"`+want+`","host"`)
	}
}

func TestExposedPortNeedsAToken(t *testing.T) {
	t.Parallel()
	dir := testkit.Dir(t, testkit.Files{"ucdn.yaml": "listen:\n  admin: \":9090\"\n"})
	result := testkit.Run(t, dir, testkit.Binary(t), "check", "--config", "ucdn.yaml")
	if result.Code != 1 {
		t.Errorf("exit code %d, want 1", result.Code)
	}
	wantContains(t, result.Stderr, "ucdn.yaml:2:", "needs a token: set admin.token-file")
}

func TestStatusCommand(t *testing.T) {
	t.Parallel()
	files := twoDCDNsFiles()
	files["beta.json"] = advertisement("objects", "450")
	router := testkit.Start(t, twoDCDNs+`  - {name: gamma, fci: {url: "http://`+testkit.FreeAddress(t)+`/fci"}}`+"\n", files)
	router.Write("alpha.json", "{")
	if router.Reload() {
		t.Fatal("a broken advertisement was accepted")
	}

	table := regexp.MustCompile(` +`).ReplaceAllString(router.Command("status", "--admin", router.Admin).Stdout, " ")
	wantContains(t, table, "alpha serving 1 0 0 a file", "beta shedding 2", "gamma waiting 1",
		"beta objects storage-objects 450", "400 500 50% ramp", "the last reload was refused: ", "alpha.json", "gamma: advertisement: ")

	var status admin.Status
	if err := json.Unmarshal([]byte(router.Command("status", "--admin", router.Admin, "--json").Stdout), &status); err != nil {
		t.Fatal(err)
	}
	if limit := status.DCDNs[1].Limits[0]; *limit.Reading != 450 || limit.Share != 0.5 {
		t.Errorf("beta's limit is %+v", limit)
	}

	router.Stop()
	result := router.Command("status", "--admin", router.Admin)
	if result.Code != 1 || !strings.Contains(result.Stderr, "no router answers at") {
		t.Errorf("with no router: %+v", result)
	}
}

func TestDrainCommand(t *testing.T) {
	t.Parallel()
	router := testkit.Start(t, twoDCDNs, twoDCDNsFiles())
	drain := func(args ...string) testkit.Result {
		return router.Command(append([]string{"drain", "--config", router.Config, "--admin", router.Admin}, args...)...)
	}
	restart := func() {
		router.Kill()
		router = testkit.StartIn(t, testkit.Binary(t), router.Dir)
	}
	for _, args := range [][]string{{}, {"alpha", "--for", "0s"}, {"alpha", "--for", "30"}, {"alpha", "--for", "1h", "--undo"}} {
		if result := drain(args...); result.Code != 2 {
			t.Errorf("drain %q: %+v, want exit code 2", args, result)
		}
	}
	if result := router.Command("drain", "alpha", "--admin", router.Admin); result.Code != 1 || !strings.Contains(result.Stderr, "--token-file") {
		t.Errorf("without the token: %+v", result)
	}
	wantContains(t, redirectOf(t, router), "edge.alpha.example")

	if result := drain("ALPHA"); result != (testkit.Result{Stdout: "alpha is drained until undone\n"}) {
		t.Errorf("drain: %+v", result)
	}
	router.AwaitLog("dCDN drained")
	wantContains(t, redirectOf(t, router), "edge.beta.example")
	router.Reload()
	wantContains(t, redirectOf(t, router), "edge.beta.example")
	restart()
	wantContains(t, redirectOf(t, router), "edge.beta.example")

	wantContains(t, drain("alpha", "--undo").Stdout, "alpha is not drained")
	router.AwaitLog("drain ended")
	restart()
	wantContains(t, redirectOf(t, router), "edge.alpha.example")

	wantContains(t, drain("alpha", "--for", "1s").Stdout, "alpha is drained until 2")
	router.AwaitLog(`"by": "expiry"`)
	testkit.Eventually(t, "alpha's return", func() bool { return strings.Contains(redirectOf(t, router), "edge.alpha.example") })
}

func TestDecisionLog(t *testing.T) {
	t.Parallel()
	router := testkit.Start(t, twoDCDNs+"decision-log: {file: decisions.jsonl, sample: 1}\n", twoDCDNsFiles())
	file := filepath.Join(router.Dir, "decisions.jsonl")
	await := func(parts ...string) {
		t.Helper()
		var content []byte
		testkit.Eventually(t, "a line with "+parts[0], func() bool {
			content, _ = os.ReadFile(file)
			return strings.Contains(string(content), parts[0])
		})
		wantContains(t, string(content), parts...)
		if strings.Contains(string(content), "secret") {
			t.Errorf("the query is logged: %s", content)
		}
	}
	redirectOf(t, router)
	await(`"mode":"http","client":"192.0.2.1","host":"video.ucdn.example","path":"/a.m3u8","outcome":"delegated","dcdn":"alpha"`)

	// As logrotate does it.
	if err := os.Rename(file, file+".1"); err != nil {
		t.Fatal(err)
	}
	router.Reload()
	testkit.Dig(t, router.DNS, "+subnet=203.0.113.0/24", "video.ucdn.example")
	await(`"mode":"dns"`, `"outcome":"fallback","target":"own.example"`)

	testkit.Eventually(t, "both lines to be counted", func() bool {
		_, metrics := request(t, http.MethodGet, "http://"+router.Admin+"/metrics")
		return strings.Contains(metrics, `ucdn_decision_log_lines_total{result="written"} 2`)
	})
}
