package sidecar_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/ucdn/ucdn/internal/answer/answertest"
	"github.com/ucdn/ucdn/internal/sidecar"
	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	alpha = answertest.AlphaClient
	other = answertest.OtherClient
)

// api calls the handlers, and holds each call to api/openapi.yaml.
type api struct {
	*answertest.Node
	handler http.Handler
	spec    *openapi3.T
	seen    map[string]bool // by operation and status
}

func newAPI(tb testing.TB) *api {
	spec, err := openapi3.NewLoader().LoadFromFile(filepath.Join(testkit.Root(), "api", "openapi.yaml"))
	if err == nil {
		err = spec.Validate(tb.Context())
	}
	if err != nil {
		tb.Fatal(err)
	}
	// Clients must expect new fields, but the handlers may send none that is not described.
	decision, refusal := spec.Components.Schemas["Decision"].Value, spec.Components.Schemas["Refusal"].Value
	maps.Copy(refusal.Properties, decision.Properties)
	decision.AdditionalProperties.Has, refusal.AdditionalProperties.Has = new(false), new(false)
	n := answertest.New(tb, "")
	return &api{n, sidecar.New(n.Env, n.Pipeline).Handler(), spec, map[string]bool{}}
}

func (a *api) call(t *testing.T, method, target, body string, headers ...string) *httptest.ResponseRecorder {
	t.Helper()
	r, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	for _, line := range append(headers, "Content-Type: application/json") {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	a.handler.ServeHTTP(w, r)
	path := a.spec.Paths.Find(r.URL.Path)
	route := &routers.Route{Spec: a.spec, Path: r.URL.Path, PathItem: path, Method: method, Operation: path.GetOperation(method)}
	r.Body = io.NopCloser(strings.NewReader(body))
	input := &openapi3filter.RequestValidationInput{Request: r, Route: route}
	if err := openapi3filter.ValidateRequest(t.Context(), input); err != nil && w.Code == http.StatusOK && !strings.Contains(w.Body.String(), `"error"`) {
		t.Errorf("%s was accepted against the description: %v", target, err)
	}
	err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: w.Code, Header: w.Header(), Body: io.NopCloser(strings.NewReader(w.Body.String())),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	})
	if err != nil {
		t.Errorf("%s: the response is not as described: %v", target, err)
	}
	if route.Operation.Responses.Status(w.Code) == nil {
		a.seen[route.Operation.OperationID+" default"] = true
	}
	a.seen[fmt.Sprint(route.Operation.OperationID, " ", w.Code)] = true
	return w
}

func TestHandlersKeepToTheDescription(t *testing.T) {
	a := newAPI(t)
	t.Run("route", a.testRoute)
	t.Run("batch", a.testBatch)
	t.Run("forward-auth", a.testForwardAuth)
	t.Run("relay", a.testRelay)
	for _, path := range a.spec.Paths.Map() {
		for _, operation := range path.Operations() {
			for status := range operation.Responses.Map() {
				if !a.seen[operation.OperationID+" "+status] {
					t.Errorf("no test gets %s from %s", status, operation.OperationID)
				}
			}
		}
	}
}

func route(client, target string) string {
	return "/v1/route?" + url.Values{"client": {client}, "url": {target}}.Encode()
}

func (a *api) testRoute(t *testing.T) {
	for _, c := range []struct {
		target string
		status int
		want   string
	}{
		{route(alpha, "https://video.example//a/../%2F?b=+&c"), 200, `{"dcdn":"alpha","host":"alpha.example","location":"https://alpha.example//a/../%2F?b=+&c","reason":"`},
		{route(other, "video.example"), 200, `{"dcdn":"","host":"own.example","location":"http://own.example/"`},
		{route(alpha, "video.example") + "&mode=dns", 200, `"host":"dns.alpha.example","location":""`},
		{route(alpha, "video.example") + "&mode=dns", 200, `"ttl":30,"scope":24`},
		{route(alpha, "video.example") + "&method=POST", 200, `"status":307`},
		{route(alpha, "chained.example/a"), 200, `{"dcdn":"gamma","host":"cache7.gamma.example:81","location":"http://cache7.gamma.example:81/a"`},
		{route(alpha, "chained.example") + "&mode=dns", 200, `{"dcdn":"gamma","host":"cache7.gamma.example",`},
		{route(alpha, "staged.example/hello") + "&header=X-Name:+you", 200, `"body":"hello you"`},
		{route(alpha, "guarded.example/local/a"), 403, `"outcome":"denied"`},
		{route(alpha, "nobody.example"), 404, `"error":"no service has this host"`},
		{route(alpha, "staged.example/divide") + "&header=X-By:0", 500, `"error":"an internal error; see the log"`},
		{route(other, "strict.example"), 503, `"outcome":"unavailable"`},
		{"/v1/route", 400, `{"error":"client is missing; url is missing"}`},
		{route(alpha, "video.example") + "&b=2", 400, `unknown parameter \"b\"; if it is part of url, percent-encode the URL`},
		{route(alpha, "video.example") + "&client=" + other, 400, `client is given more than once`},
		{route(alpha, "video.example") + "&dry-run=maybe", 400, `dry-run is neither`},
		{"/v1/route?client=%zz", 400, `percent-encode each parameter`},
	} {
		if w := a.call(t, "GET", c.target, ""); w.Code != c.status || !strings.Contains(w.Body.String(), c.want) {
			t.Errorf("%s: got %d %s, want %d with %s", c.target, w.Code, w.Body, c.status, c.want)
		}
	}
}

const entry = `{"client": "` + alpha + `", "url": "http://video.example/a"}`

func (a *api) testBatch(t *testing.T) {
	w := a.call(t, "POST", "/v1/route", `{"requests": [`+entry+`, {"client": "me", "url": "video.example"},
		{"client": "`+other+`", "url": "strict.example"}, {"client": "`+alpha+`", "url": "video.example", "mode": "dns"},
		{"client": "`+alpha+`", "url": "staged.example/old", "method": "HEAD", "headers": ["X-From: tv"]}]}`)
	var got struct {
		Results []struct{ Host, Location, Error string }
	}
	const want = `{[{alpha.example http://alpha.example/a } {  client "me" is not an IP address} {  no dCDN can serve this client and request} ` +
		`{dns.alpha.example  } {alpha.example http://alpha.example/new?from=tv }]}`
	if err := json.Unmarshal(w.Body.Bytes(), &got); err != nil || fmt.Sprint(got) != want {
		t.Errorf("got %v, %v", got, err)
	}
	for body, status := range map[string]int{
		`{"requests": []}`: 200,
		`{"requests": [` + strings.Repeat(entry+",", 999) + entry + `]}`:  200,
		`{"requests": [` + strings.Repeat(entry+",", 1000) + entry + `]}`: 413,
		`{"requests": [` + strings.Repeat(" ", 4<<20) + `]}`:              413,
		``: 400, `{}`: 400, `[]`: 400, `{"requests": [1]}`: 400, `{"requests": [`: 400,
		`{"dryrun": true, "requests": []}`: 400,
	} {
		if w := a.call(t, "POST", "/v1/route", body); w.Code != status {
			t.Errorf("%.60s: got %d %.200s, want %d", body, w.Code, w.Body, status)
		}
	}
}

func original(client, host, uri string, more ...string) []string {
	return append([]string{"X-Forwarded-For: " + client, "X-Forwarded-Host: " + host, "X-Forwarded-Uri: " + uri}, more...)
}

func (a *api) testForwardAuth(t *testing.T) {
	for _, c := range []struct {
		headers []string
		want    string // status, then the outcome, status, dCDN and location from the headers
	}{
		{original(other+", "+alpha+", 10.0.0.1", "Video.Example:80", "//a?", "X-Forwarded-Proto: https"), "200 delegated 302 alpha https://alpha.example//a?"},
		{[]string{"Forwarded: for=" + alpha, "X-Original-URL: https://video.example/a", "X-Original-Method: POST"}, "200 delegated 307 alpha https://alpha.example/a"},
		{original(alpha, "video.example", "/a", "X-Original-URI: /a"), "200 delegated 302 alpha http://alpha.example/a"},
		{original(other, "video.example", "/a"), "200 fallback 302  http://own.example/a"},
		{original(other, "strict.example", "/a"), "200 unavailable 503"},
		{original(alpha, "guarded.example", "/x/../local/a"), "403 denied 403"},
		{original(alpha, "staged.example", "/hello"), "403 synthetic 200"},
		{original(alpha, "nobody.example", "/a"), "403 unknown_host 404"},
		{original(alpha, "video.example", "@evil.example"), "403 invalid 400"},
		{original(alpha, "staged.example", "/divide", "X-By: 0"), "500 error 500"},
		{original(alpha, "guarded.example", "/local/a", "X-Original-URI: /open"), "400"},
		{original(alpha, "guarded.example", "/local/a", "X-Original-URL: http://video.example/local/a"), "400"},
		{original(alpha, "guarded.example", "/secure/a", "X-Forwarded-Proto: http", "X-Original-URL: https://guarded.example/secure/a"), "400"},
		{original("unknown", "video.example", "/a"), "400"},
		{[]string{"X-Forwarded-For: " + alpha}, "400"},
	} {
		w := a.call(t, "GET", "/v1/auth?dry-run=true", "", c.headers...)
		field := w.Header().Get
		got := fmt.Sprintln(w.Code, field("Ucdn-Outcome"), field("Ucdn-Status"), field("Ucdn-Dcdn"), field("Ucdn-Location"))
		if strings.TrimSpace(got) != c.want {
			t.Errorf("%q: got %q, want %q", c.headers, got, c.want)
		}
	}
}

func (a *api) testRelay(t *testing.T) {
	for want, headers := range map[string][]string{
		"302||http://alpha.example/a|": original(alpha, "video.example", "/a"),
		"200|fallback||":               original(other, "video.example", "/a"),
		"200|||hello you":              original(alpha, "staged.example", "/hello", "X-Name: you"),
		"403|||forbidden\n":            original(other, "guarded.example", "/local/a"),
	} {
		w := a.call(t, "GET", "/v1/auth/relay", "", headers...)
		if got := fmt.Sprintf("%d|%s|%s|%s", w.Code, w.Header().Get("Ucdn-Outcome"), w.Header().Get("Location"), w.Body); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestDryRunCountsNothing(t *testing.T) {
	a := newAPI(t)
	ask := route(alpha, "video.example")
	a.call(t, "GET", ask+"&dry-run=true", "")
	a.call(t, "POST", "/v1/route?dry-run=true", `{"requests": [`+entry+`]}`)
	a.call(t, "POST", "/v1/route", `{"dry-run": true, "requests": [`+entry+`]}`)
	a.call(t, "GET", ask+"&dry-run=false", "")
	a.call(t, "POST", "/v1/route", `{"requests": [`+entry+`,`+entry+`]}`)
	// A proxy may pass the viewer's query on.
	a.call(t, "GET", "/v1/auth?dry-run=true", "", original(alpha, "video.example", "/")...)
	if routed, counted := a.Routed.Load(), a.Metric("ucdn_api_requests_total", "delegated"); routed != 4 || counted != 4 {
		t.Errorf("%d were routed and %v counted, want the 4 that are not dry runs", routed, counted)
	}
}

func TestStrayRequestsGetJSON(t *testing.T) {
	a := newAPI(t)
	for target, status := range map[string]int{"/v1/route": 405, "/v2/route": 404} {
		w := httptest.NewRecorder()
		if a.handler.ServeHTTP(w, httptest.NewRequest("PUT", target, nil)); w.Code != status || !strings.HasPrefix(w.Body.String(), `{"error":"`) {
			t.Errorf("%s: got %d %s", target, w.Code, w.Body)
		}
	}
}

// FuzzAPI sends any text as a query, a URL, a batch and a proxy's header. None
// may cause a panic, or a location on a host that no dCDN named.
func FuzzAPI(f *testing.F) {
	for _, seed := range []string{"client=::1&url=video.example&mode=dns", `{"requests": [` + entry + `]}`, "https://a.live.example:1?//x", "/a/../b", "http://guarded.example/local/%2e"} {
		f.Add(seed)
	}
	a := newAPI(f)
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToLower(text), "chained") { // may be told to hang
			return
		}
		query, batch := httptest.NewRequest("GET", "/v1/route", nil), httptest.NewRequest("POST", "/v1/route", strings.NewReader(text))
		query.URL.RawQuery = text
		requests := []*http.Request{query, batch, httptest.NewRequest("GET", route(alpha, text), nil)}
		for _, name := range []string{"X-Forwarded-Uri", "X-Original-Url"} {
			r := httptest.NewRequest("GET", "http://video.example/v1/auth/relay", nil)
			r.Header = http.Header{"X-Forwarded-For": {alpha}, name: {text}}
			requests = append(requests, r)
		}
		for _, r := range requests {
			w := httptest.NewRecorder()
			a.handler.ServeHTTP(w, r)
			decision := struct{ Location string }{w.Header().Get("Location")}
			if r.URL.Path == "/v1/route" && json.Unmarshal(w.Body.Bytes(), &decision) != nil {
				t.Fatalf("not JSON: %s", w.Body)
			}
			if to, err := url.Parse(decision.Location); err != nil || !slices.Contains([]string{"", "alpha.example", "beta.example:8443", "own.example"}, to.Host) {
				t.Fatalf("sent to %q: %v", decision.Location, err)
			}
		}
		for _, entry := range a.Logs.TakeAll() {
			if strings.Contains(entry.Message, "panic") {
				t.Fatal(entry.ContextMap())
			}
		}
	})
}
