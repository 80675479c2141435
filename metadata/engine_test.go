package metadata_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/mel"
	"github.com/ucdn/ucdn/metadata"
)

func request(uri string) *metadata.Exchange {
	return &metadata.Exchange{Env: mel.Env{Method: "GET", Scheme: "https", Host: "a.example", URI: uri}}
}

func stages(tb testing.TB, text string) *metadata.Stages {
	tb.Helper()
	s, err := metadata.DecodeStages("s.json", []byte(text))
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

// exchange runs the four stages as a cache would, with an origin that answers 200.
func exchange(s *metadata.Stages, x *metadata.Exchange) error {
	for stage := range metadata.ClientResponse + 1 {
		if stage == metadata.OriginResponse && !x.Synthetic {
			x.Status, x.ResponseHeader = http.StatusOK, http.Header{"Etag": {"1"}, "Via": {"origin"}}
		}
		if err := s.Run(stage, x); err != nil {
			return err
		}
	}
	return nil
}

func TestFourStages(t *testing.T) {
	s := stages(t, object("MI.ProcessingStages", `{
	"client-request": [
		{"match": {"expression": "req.uri *= '/old/*'"}, "stage-metadata": {
			"request-transform": {"uri": "match_replace(req.uri, '^/old', '/new')", "uri-is-expression": true,
				"headers": {"delete": ["x-old"], "replace": [{"name": "x-new", "value": "req.h.x-old", "value-is-expression": true},
					{"name": "x-user", "value": "req.uri.query.user", "value-is-expression": true}]}},
			"response-transform": {"headers": {"add": [{"name": "via", "value": "resp.status", "value-is-expression": true}]}}}},
		{"match": {"expression": "req.uri *= '/old/*'"}, "stage-metadata": {"request-transform": {"uri": "/not-reached"}}},
		{"match": {"expression": "req.uri"}, "stage-metadata": {"request-transform": {"uri": "/not-a-boolean"}}}],
	"origin-request": [{"stage-metadata": [{"request-transform": {"headers": {"add": [{"name": "X-New", "value": "2"}]}}}, {"generic-metadata": [`+group("g")+`]}]}],
	"origin-response": [{"stage-metadata": {"response-transform": {"headers": {"delete": ["ETag"]}, "response-status": "resp.status + 3", "status-is-expression": true}}}],
	"client-response": [{"stage-metadata": {"response-transform": {"response-status": "'no integer'", "status-is-expression": true}}}]}`))
	x := request("/old/a?b")
	x.Header, x.Trace = http.Header{"X-Old": {"1"}, "X-New": {"forged"}, "X-User": {"forged"}}, true
	if err := exchange(s, x); err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintln(x.URI, x.Header, x.Status, x.ResponseHeader, len(x.Metadata)); got != "/new/a?b map[X-New:[1 2]] 203 map[Via:[origin 200]] 1\n" {
		t.Errorf("got %s", got)
	}
	if len(x.Fired) != 4 || x.Fired[0] != "s.json:3:3: generic-metadata-value.client-request[0]" {
		t.Errorf("fired %q", x.Fired)
	}
	if s.Uses() != mel.UsesRequest|mel.UsesResponse || len(s.Warnings()) != 2 {
		t.Errorf("uses %b, warnings %q", s.Uses(), s.Warnings())
	}
}

func TestSyntheticResponse(t *testing.T) {
	add := func(name string) string {
		return `{"stage-metadata": {"response-transform": {"headers": {"add": [{"name": "` + name + `", "value": "1"}]}}}}`
	}
	s := stages(t, `{"client-request": [`+add("Before")+`, {"stage-metadata": {"response-transform": {"response-status": 200, "synthetic": {
		"response-status": 410, "headers": [{"name": "content-type", "value": "text/plain"}], "body": "'gone: ' . req.uri", "body-is-expression": true}}}},
		`+add("After")+`], "origin-response": [`+add("Origin")+`], "client-response": [`+add("Client")+`]}`)
	x := request("/a")
	if err := exchange(s, x); err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintln(x.Synthetic, x.Status, x.ResponseHeader, x.Body); got != "true 410 map[Client:[1] Content-Type:[text/plain]] gone: /a\n" {
		t.Errorf("got %s", got)
	}
}

func TestRuleAppliesAnACL(t *testing.T) {
	s := stages(t, `{"client-request": [{"match": {"expression": "req.uri.query.preview != nil"},
		"stage-metadata": {"generic-metadata": [`+object("MI.TimeWindowACL", `{"times": []}`)+`]}}]}`)
	for uri, want := range map[string]string{"/a": "", "/a?preview": "denied by MI.TimeWindowACL"} {
		x := request(uri)
		if err := s.Run(metadata.ClientRequest, x); err != nil {
			t.Fatal(err)
		}
		if ok, why := x.Allows(now, nil); why != want || ok != (want == "") {
			t.Errorf("%s: %v, %q", uri, ok, why)
		}
	}
}

func TestRuntimeErrorsNameTheRuleAndNotTheRequest(t *testing.T) {
	for rule, want := range map[string]string{
		`"match": {"expression": "req.h.k > 1"}, "stage-metadata": {}`:                                                                     "not a number",
		`"stage-metadata": {"request-transform": {"uri": "'/' . req.h.k", "uri-is-expression": true}}`:                                     "the new URI",
		`"stage-metadata": {"request-transform": {"uri": "req.h.absent", "uri-is-expression": true}}`:                                      "the new URI",
		`"stage-metadata": {"response-transform": {"headers": {"add": [{"name": "a", "value": "req.h.k", "value-is-expression": true}]}}}`: "control character",
		`"stage-metadata": {"response-transform": {"synthetic": {"response-status": "req.h.k", "status-is-expression": true}}}`:            "not an integer",
	} {
		x := request("/")
		x.Header = http.Header{"K": {"s3cret\r\nSet-Cookie: a"}}
		err := exchange(stages(t, `{"client-request": [{`+rule+`}]}`), x)
		if err == nil || !strings.HasPrefix(err.Error(), "s.json:1:21: client-request[0]: ") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: got %v, want %s", rule, err, want)
		}
	}
}

func TestStagesFileOfAnotherKind(t *testing.T) {
	for _, text := range []string{group("g"), level(), `[]`} {
		if _, err := metadata.DecodeStages("s.json", []byte(text)); err == nil {
			t.Errorf("%s is accepted", text)
		}
	}
}

// BenchmarkTenStageRules runs ten rules of which three apply: a rewrite, a
// request header and a response header.
func BenchmarkTenStageRules(b *testing.B) {
	s, err := metadata.LoadStages("testdata/ten-rules.json")
	if err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for b.Loop() {
		x := request("/v1/live/one/index.m3u8?session=abc")
		x.Header = http.Header{"User-Agent": {"Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0"}}
		err := s.Run(metadata.ClientRequest, x)
		x.Status = http.StatusFound
		if err != nil || s.Run(metadata.ClientResponse, x) != nil || x.URI != "/v2/live/one/index.m3u8?session=abc" || len(x.ResponseHeader) != 1 {
			b.Fatalf("got %+v, %v", x, err)
		}
	}
}
