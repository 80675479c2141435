package telemetry

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

func TestJSONValues(t *testing.T) {
	site := fetchtest.NewSite(t)
	r := newRig(t, north(`json: {url: "%s/usage"}`, site.URL), "bits")
	for body, want := range map[string]string{
		`{"bits": 12}`: "12", `{"bits": 0}`: "0", `{"bits": " 5e3 "}`: "5000", "\uFEFF{\"BITS\": 3}\r\n": "3", `{"bits": 1, "Bits": 2}`: "1",
		fetchtest.Gzip(`{"bits": 7}`): "7",
		``:                            "empty:", `{}`: "empty: no value at /bits", `{"bits": null}`: "empty:", `{"bits": ""}`: "empty:", `[]`: "empty:",
		`{"bits": NaN}`: "NaN:", `{"a \" NaN": -Infinity, "bits": 4}`: "4",
		`{"bits": "NaN"}`: "NaN:", `{"bits": "+Inf"}`: "infinite:", `{"bits": 1e999}`: "infinite:", `{"bits": -1}`: "negative:",
		`{"bits": "12 Gbps"}`: "malformed:", `{"bits": true}`: "malformed:", `{"bits": [1]}`: "malformed:", `{"bits": 1`: "malformed:", `<html>`: "malformed:",
	} {
		site.Set("/usage", body)
		r.poll()
		r.want("bits", want)
	}
}

func TestEndpointFaults(t *testing.T) {
	site := fetchtest.NewSite(t)
	hangUp := site.Handle("/abort", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	for keys, want := range map[string]string{
		north(`json: {url: "%s", timeout: 50ms}`, site.Hang("/silent", "")):           "hung: no complete answer within 50ms",
		north(`scrape: {url: "%s", timeout: 50ms}`, site.Hang("/drip", "bits 1\n")):   "hung:",
		north(`json: {url: "%s"}`, site.Fail("/busy", http.StatusServiceUnavailable)): "rejected: HTTP 503",
		north(`json: {url: "%s"}`, site.Set("/big", strings.Repeat(" ", maxSize+1))):  "malformed: larger than the limit",
		north(`json: {url: "%s"}`, hangUp):                                            "unreachable:",
	} {
		r := newRig(t, keys, "bits")
		r.PollOnce(t.Context(), r.state.Config)
		r.want("bits", want)
	}
}

func TestPointersAndScale(t *testing.T) {
	site := fetchtest.NewSite(t)
	r := newRig(t, north(`json: {url: "%s", metrics: {
		first: {pointer: /pops/0/a~1b, scale: 8}, last: {pointer: /pops/-/a~1b}, beyond: {pointer: /pops/2/a~1b}, kilo: {scale: 1000}}}`,
		site.Set("/usage", `{"pops": [{"a/b": 2}, {"a/b": 3}], "kilo": 1.5, "x/y": 4}`)), "first", "last", "beyond", "kilo", "x/y")
	r.poll()
	for metric, want := range map[string]string{"first": "16", "last": "3", "beyond": "empty:", "kilo": "1500", "x/y": "4"} {
		r.want(metric, want)
	}
}

func TestTimestamps(t *testing.T) {
	site := fetchtest.NewSite(t)
	r := newRig(t, north(`json: {url: "%s/usage", timestamp: /at}`, site.URL), "bits")
	at := time.Now().Add(-20 * time.Second).Truncate(time.Second)
	for _, step := range []struct {
		at   any
		want string
	}{
		{at.Unix(), "5"},
		{at.UnixMilli(), "repeated:"},
		{at.Add(-time.Second).Unix(), "repeated:"},
		{at.Add(time.Hour).Unix(), "bad timestamp:"},
		{`"` + at.Add(time.Second).In(time.FixedZone("", 7200)).Format(time.RFC3339) + `"`, "5"},
		{at.Add(2 * time.Second).UnixNano(), "5"},
		{`"2025-01-01 12:00:00"`, "bad timestamp:"},
		{"null", "bad timestamp:"},
	} {
		site.Set("/usage", fmt.Sprintf(`{"bits": 5, "at": %v}`, step.at))
		r.poll()
		r.want("bits", step.want)
	}
}

func TestPollsAtOnceForANewMetricAndUsesTheDCDNsToken(t *testing.T) {
	site := fetchtest.NewSite(t)
	keys := fmt.Sprintf(`fci: {url: "%s/fci", bearer-token-file: token}, telemetry: [{source: north, every: 1h, json: {url: "%s"}}]`,
		site.URL, site.Set("/usage", `{"bits": 1, "sessions": 2, "echo": "s3cret-token"}`))
	r := newRig(t, keys).run()
	running := r.current()[sourceKey{"alpha", "north"}]
	r.configure(keys, "bits")
	r.await("bits", "1")
	r.configure(keys, "bits", "sessions", "echo")
	r.await("sessions", "2")
	r.await("echo", `malformed: /echo holds "[secret]"`)
	if got := site.Requests("/usage")[0].Get("Authorization"); got != "Bearer s3cret-token" || r.current()[running.sourceKey] != running {
		t.Errorf("sent %q, or restarted an unchanged source", got)
	}
}

func TestAHungSourceDelaysNoOther(t *testing.T) {
	site := fetchtest.NewSite(t)
	r := newRig(t, north(`every: 50ms, json: {url: "%s"}}, {source: south, json: {url: "%s", timeout: 1h}`,
		site.Set("/usage", `{"bits": 1}`), site.Hang("/hung", "")), "bits")
	r.current()[sourceKey{"alpha", "south"}].setMetrics([]string{"bits"})
	r.run()
	testkit.Eventually(t, "the hung poll", func() bool { return len(site.Requests("/hung")) == 1 })
	site.Set("/usage", `{"bits": 2}`)
	r.await("bits", "2")
}

func TestOnlyTheLeaderPolls(t *testing.T) {
	site := fetchtest.NewSite(t)
	r := newRig(t, north(`every: 50ms, json: {url: "%s"}`, site.Set("/usage", `{"bits": 1}`)), "bits")
	r.following.Store(true)
	r.run()
	if testkit.Eventually(t, "three rounds", func() bool { return r.asked.Load() >= 3 }); len(site.Requests("/usage")) > 0 {
		t.Error("a follower polled")
	}
	r.following.Store(false)
	testkit.Eventually(t, "a shared reading", func() bool {
		reading, _ := r.shared.Load("bits")
		return reading == capacity.Reading{Value: 1}
	})
}

func TestPush(t *testing.T) {
	r := newRig(t, north(`push: {bearer-token-file: token, metrics: {bits: {pointer: /bytes, scale: 8}}}}, {source: polled, json: {url: "http://usage.example"}`), "bits", "sessions")
	const token = "Bearer s3cret-token"
	for _, c := range []struct {
		method, path, authorization, body string
		status                            int
		bits                              string
	}{
		{"POST", "alpha/north", "", `{"bytes": 1}`, 401, "nothing"},
		{"POST", "alpha/north", "Bearer wrong", `{"bytes": 1}`, 401, "nothing"},
		{"POST", "beta/north", token, `{"bytes": 1}`, 401, "nothing"},
		{"POST", "alpha/polled", "Bearer ", `{"bytes": 1}`, 401, "nothing"},
		{"GET", "alpha/north", token, "", 405, "nothing"},
		{"POST", "alpha/north", token, strings.Repeat(" ", maxPushSize+1), 413, "nothing"},
		{"POST", "alpha/north", token, `{"bytes": 2}`, 200, "16"},
		{"PUT", "alpha/north", "bearer s3cret-token", `{"sessions": 3}`, 200, "16"},
		{"POST", "alpha/north", token, `{"other": 3}`, 422, "16"},
		{"POST", "alpha/north", token, `{"bytes": -2}`, 422, "negative:"},
		{"POST", "alpha/north", token, `{`, 400, "malformed:"},
	} {
		request, reply := httptest.NewRequest(c.method, "/v1/telemetry/"+c.path, strings.NewReader(c.body)), httptest.NewRecorder()
		request.Header.Set("Authorization", c.authorization)
		if r.PushHandler().ServeHTTP(reply, request); reply.Code != c.status || strings.Contains(reply.Body.String(), `"error"`) == (c.status == 200) {
			t.Errorf("%s %s %.20s: got %d %s", c.method, c.path, c.body, reply.Code, reply.Body)
		}
		r.want("bits", c.bits)
	}
}

func TestBadSettings(t *testing.T) {
	for keys, want := range map[string]string{
		north(`every: 1s`): "exactly one of",
		north(`json: {url: "http://a.example"}, scrape: {url: "http://a.example"}`):                "exactly one of",
		north(`json: {url: a.example/usage}`):                                                      "starts with http://",
		north(`every: 1ms, json: {url: "http://a.example"}`):                                       "at least 50ms",
		north(`json: {url: "http://a.example", metrics: {m: {pointer: a.b}}}`):                     `as in "/a/b"`,
		north(`json: {url: "http://a.example", metrics: {m: {scale: 0}}}`):                         "would hide all usage",
		north(`scrape: {url: "http://a.example", metrics: {m: {name: 'a{b="c"}'}}}`):               "select series with labels",
		north(`push: {bearer-token-file: gone}`):                                                   "no such file",
		north(`json: {url: "http://a.example"}}, {source: north, json: {url: "http://a.example"}`): "configured twice",
	} {
		cfg, err := config.Parse("ucdn.yaml", []byte("dcdns: [{name: alpha, "+keys+"}]"))
		if err == nil {
			var report diag.Report
			newRig(t, "fci: {file: a.json}").Prepare(cfg, &report)
			err = report.Err()
		}
		if err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "ucdn.yaml:1:") {
			t.Errorf("%s: got %v, want %s", keys, err, want)
		}
	}
}
