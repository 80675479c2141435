package faults

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/mock"
)

// world is a router's surroundings: a polled dCDN, one in a file, and a database.
type world struct {
	alpha  *mock.DCDN
	config string
	dir    string
}

func alphaAdvertisement(extra int) string {
	return mock.Advertisement(
		mock.Target("alpha.example", mock.Footprint("ipv4cidr", "81.1.0.0/16", fmt.Sprintf("82.%d.%d.0/24", extra>>8&255, extra&255))),
		mock.Capability("CapacityLimits", fmt.Sprintf(`{"limits": [{"id": "l%d", "limit-type": "sessions", "maximum-hard": 1e9,
			"telemetry-source": {"id": "edge", "metric": "sessions"}}]}`, extra)),
	)
}

func database(t testing.TB, extra int) []byte {
	return geotest.Bytes(t, map[string]footprint.Place{"81.2.0.0/16": {Country: "se"}, fmt.Sprintf("83.%d.0.0/16", extra&255): {Country: "fi"}})
}

func newWorld(t testing.TB) *world {
	w := &world{alpha: mock.NewDCDN(t)}
	w.alpha.Set("/fci", alphaAdvertisement(0))
	w.alpha.Set("/usage", `{"sessions": 10}`)
	w.config = `
listen: {dns: "127.0.0.1:0", http: "127.0.0.1:0", api: "127.0.0.1:0", admin: "127.0.0.1:0"}
state-dir: state
trusted-proxies: [127.0.0.1]
geoip: [places.mmdb]
zones: [{name: ucdn.example, nameservers: [ns1.own.example]}]
services: [{name: video, hosts: [video.ucdn.example], fallback: {host: edge.own.example}}]
dcdns:
  - name: alpha
    fci: {url: "` + w.alpha.URL + `/fci", refresh: 1s, timeout: 500ms}
    telemetry: [{source: edge, every: 200ms, json: {url: "` + w.alpha.URL + `/usage", timeout: 500ms}}]
  - {name: beta, fci: {file: beta.json}}
`
	w.dir = testkit.Dir(t, testkit.Files{
		"ucdn.yaml": w.config, "places.mmdb": string(database(t, 0)),
		"beta.json": mock.Advertisement(mock.Target("beta.example", mock.Footprint("countrycode", "se"))),
	})
	return w
}

func (w *world) start(t testing.TB, binary string) *testkit.Router {
	r := testkit.StartIn(t, binary, w.dir)
	ask := askHTTP("http://"+r.HTTP, false)
	testkit.Eventually(t, "the first reading", func() bool {
		edge, _ := ask(edges[0].client)
		return edge == edges[0].edge
	})
	return r
}

// overwrite writes into the file that is there, as cp does.
func (w *world) overwrite(t testing.TB, content []byte) {
	if err := os.WriteFile(filepath.Join(w.dir, "places.mmdb"), content, 0o644); err != nil {
		t.Fatal(err)
	}
}

func reply(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func drip(w http.ResponseWriter, r *http.Request) {
	for r.Context().Err() == nil {
		_, _ = io.WriteString(w, " ")
		w.(http.Flusher).Flush()
		time.Sleep(20 * time.Millisecond)
	}
}

var misbehaviours = map[string]http.HandlerFunc{
	"hang":  func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	"drip":  drip,
	"error": reply(http.StatusInternalServerError, mock.Advertisement(mock.Target("wrong.example"))),
	"html":  reply(http.StatusOK, "<html><body>Maintenance</body></html>"),
	"half":  reply(http.StatusOK, mock.Advertisement(mock.Target("wrong.example"))[:90]),
}

// misbehave lets the router meet one kind of fault on both pages, and then recover.
func (w *world) misbehave(t testing.TB, handler http.HandlerFunc, round int) {
	for _, page := range []string{"/fci", "/usage"} {
		w.alpha.Handle(page, handler)
	}
	testkit.Eventually(t, "a fetch that fails", func() bool { return w.alpha.Requests("/fci") > 0 && w.alpha.Requests("/usage") > 0 })
	w.alpha.Set("/fci", alphaAdvertisement(round))
	w.alpha.Set("/usage", `{"sessions": 10}`)
	testkit.Eventually(t, "a fetch that works", func() bool { return w.alpha.Requests("/fci") > 0 })
}

func TestNothingIsLostOrMisrouted(t *testing.T) {
	w, binary := newWorld(t), testkit.RaceBinary(t)
	first := w.start(t, binary)
	traffic := startLoad(t, first)

	for i, config := range []string{w.config + "log: {level: debug}", w.config + "colour: blue", w.config[:len(w.config)-9], w.config} {
		first.Write("ucdn.yaml", config)
		if applied, good := first.Reload(), i == 0 || i == 3; applied != good {
			t.Errorf("reload %d: applied is %v", i, applied)
		}
		traffic.flow(t)
	}

	round := 0
	for _, handler := range misbehaviours {
		round++
		w.misbehave(t, handler, round)
		traffic.flow(t)
	}

	replacement := database(t, 1)
	for step, content := range [][]byte{nil, replacement[:len(replacement)/2], replacement} {
		if w.overwrite(t, content); first.Reload() != (step == 2) {
			t.Errorf("a database of %d bytes had the wrong effect", len(content))
		}
		traffic.flow(t)
	}

	routers := []*testkit.Router{first}
	for range 2 {
		old, successor := routers[len(routers)-1], testkit.StartIn(t, binary, w.dir, "--takeover")
		if code := old.Wait(); code != 0 || successor.DNS != first.DNS {
			t.Errorf("the old process ended with %d, and the new one is on %s", code, successor.DNS)
		}
		routers = append(routers, successor)
		traffic.flow(t)
	}
	traffic.stop()
	t.Logf("%d answers", traffic.answered.Load())

	routers[len(routers)-1].Kill()
	w.alpha.Close()
	restarted := testkit.StartIn(t, binary, w.dir)
	traffic = startLoad(t, restarted)
	traffic.flow(t)
	traffic.stop()
	restarted.Stop()
	for _, r := range append(routers, restarted) {
		if strings.Contains(r.Logs(), "DATA RACE") {
			t.Error("the race detector fired")
		}
	}
}

func TestFailedTakeoverLeavesTheOldProcessServing(t *testing.T) {
	w := newWorld(t)
	r := w.start(t, testkit.Binary(t))
	traffic := startLoad(t, r)
	// It gets the sockets, and then fails on a port that is taken.
	r.Write("new.yaml", strings.Replace(w.config, "listen: {", `listen: {cdni: "`+w.alpha.Listener.Addr().String()+`", `, 1))
	if result := r.Command("serve", "--config", "new.yaml", "--takeover"); result.Code != 1 {
		t.Errorf("got %+v", result)
	}
	r.AwaitLog("a takeover failed")
	traffic.flow(t)
	traffic.stop()
}
