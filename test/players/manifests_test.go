package players

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

const playlist = "#EXTM3U\r\n# note\r\n#EXT-X-STREAM-INF:BANDWIDTH=1\r\nlow.m3u8\r\n"

// An origin serves playlist under /store, with the quirk that a file's name asks for.
type origin struct {
	mu      sync.Mutex
	asked   []string
	release chan struct{}
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	o.asked = append(o.asked, r.RequestURI)
	o.mu.Unlock()
	if r.Header.Get("Authorization") != "Bearer origin-secret" {
		w.WriteHeader(http.StatusForbidden)
		return
	}
	body := playlist
	switch strings.TrimSuffix(strings.TrimPrefix(r.URL.Path, "/store/"), ".m3u8") {
	case "slow":
		<-o.release
	case "missing":
		w.WriteHeader(http.StatusNotFound)
	case "broken":
		w.WriteHeader(http.StatusBadGateway)
	case "moved":
		http.Redirect(w, r, "/store/new/main.m3u8", http.StatusFound)
		return
	case "private":
		w.Header().Set("Cache-Control", "private, max-age=60")
	case "page":
		body = "<html></html>"
	case "huge":
		body += strings.Repeat("#\n", 5<<20)
	case "foreign":
		body = "#EXTM3U\nhttps://ads.example/1.ts\n"
	case "absolute":
		body = "#EXTM3U\nhttp://" + r.Host + "/store/1.ts\nhttps://media.example/2.ts\n"
	}
	_, _ = io.WriteString(w, body)
}

func (o *origin) count(uri string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(o.asked), func(asked string) bool { return !strings.Contains(asked, uri) }))
}

func startWithOrigin(t *testing.T, keys string) (*site, *origin) {
	o := &origin{release: make(chan struct{})}
	token := testkit.Dir(t, testkit.Files{"token": "origin-secret\n"}) + "/token"
	return startSite(t, "alpha.example", "beta.example", fmt.Sprintf(
		"fallback: {host: own.example}\n    manifests: {origin: {url: %q, bearer-token-file: %q}, cache-for: 10m, %s}",
		"http://"+serve(t, o)+"/store/", token, keys)), o
}

func TestRewriting(t *testing.T) {
	t.Parallel()
	s, o := startWithOrigin(t, "aliases: [media.example]")
	const edge = "http://alpha.example/alpha"
	for uri, want := range map[string]string{
		"/a/main.m3u8?t=%2f": strings.Replace(playlist, "low", edge+"/a/low", 1),
		"/moved.m3u8":        strings.Replace(playlist, "low", edge+"/new/low", 1),
		"/absolute.m3u8":     "#EXTM3U\n" + edge + "/1.ts\n" + edge + "/2.ts\n",
		"/foreign.m3u8":      "#EXTM3U\nhttps://ads.example/1.ts\n",
	} {
		got := s.get(t, uri)
		if got.body != want || got.header.Get("Content-Type") != "application/vnd.apple.mpegurl" ||
			got.header.Get("Cache-Control") != "no-store" || got.header.Get("Access-Control-Allow-Origin") != "*" {
			t.Errorf("%s: got %+v, want %q", uri, got, want)
		}
	}
	if o.count("/store/a/main.m3u8?t=%2f") != 1 {
		t.Error("the query did not reach the origin as it was sent")
	}

	for _, uri := range []string{"/1.ts", "/broken.m3u8?viewer-secret", "/page.m3u8", "/huge.m3u8", "/a/%2e%2e/%2E./up.m3u8"} {
		if got := s.get(t, uri); got.status != http.StatusFound || got.header.Get("Location") != edge+uri {
			t.Errorf("%s: got %+v, want a redirect", uri, got)
		}
	}
	if o.count("up.m3u8")+o.count("1.ts") > 0 {
		t.Error("the origin was asked for a segment, or for a path outside its folder")
	}
	s.AwaitLog("HTTP 502")
	if strings.Contains(s.Logs(), "-secret") {
		t.Error("a secret reached the log")
	}
	if got := s.get(t, "/missing.m3u8"); got.status != http.StatusNotFound {
		t.Errorf("a missing manifest gave %d", got.status)
	}
	if got := do(t, http.MethodHead, "http://"+s.HTTP+"/foreign.m3u8", "video.example"); got.header.Get("Content-Length") != "33" {
		t.Errorf("HEAD gave %+v", got)
	}
	s.get(t, "/private.m3u8")
	s.get(t, "/private.m3u8")
	if private, foreign := o.count("private"), o.count("foreign"); private != 2 || foreign != 1 {
		t.Errorf("fetched the private manifest %d times and the shared one %d", private, foreign)
	}
}

func TestACrowdCausesOneFetch(t *testing.T) {
	t.Parallel()
	s, o := startWithOrigin(t, "origin-query: drop")
	var viewers sync.WaitGroup
	for i := range 30 {
		viewers.Go(func() {
			if got := s.get(t, fmt.Sprint("/slow.m3u8?viewer=", i)); got.status != http.StatusOK {
				t.Errorf("got %+v", got)
			}
		})
	}
	testkit.Eventually(t, "the fetch", func() bool { return o.count("slow") > 0 })
	close(o.release)
	viewers.Wait()
	if fetches := o.count("slow"); fetches != 1 || o.count("viewer") > 0 {
		t.Errorf("fetched %d times: %q", fetches, o.asked)
	}
}

type viewer struct {
	Next     string   `json:"RELOAD-URI"`
	Priority []string `json:"PATHWAY-PRIORITY"`
	Version  int
	TTL      int
}

func (s *site) newViewer(t *testing.T) *viewer {
	t.Helper()
	body := s.get(t, "/main.m3u8").body
	tag := regexp.MustCompile(`SERVER-URI="([^"]+)",PATHWAY-ID="([^"]+)"`).FindStringSubmatch(body)
	if tag == nil || !strings.Contains(body, "http://beta.example/video.example/low.m3u8") || !strings.Contains(body, "http://own.example/low.m3u8") {
		t.Fatalf("not steered over every pathway:\n%s", body)
	}
	return &viewer{Next: tag[1], Priority: tag[2:]}
}

func (s *site) poll(t *testing.T, v *viewer, report string) {
	t.Helper()
	if got := s.get(t, v.Next+report); json.Unmarshal([]byte(got.body), v) != nil || v.Version != 1 || v.TTL != 7 {
		t.Fatalf("a poll gave %+v", got)
	}
}

func (s *site) pollAll(t *testing.T, viewers []*viewer) (onAlpha int) {
	t.Helper()
	for _, v := range viewers {
		if s.poll(t, v, ""); v.Priority[0] == "alpha" {
			onAlpha++
		}
	}
	return onAlpha
}

func TestSteeringMovesAShareOfViewers(t *testing.T) {
	t.Parallel()
	s, _ := startWithOrigin(t, "steering: {ttl: 7s}")
	var viewers []*viewer
	for range 200 {
		viewers = append(viewers, s.newViewer(t))
	}
	if got := s.pollAll(t, viewers); got != 200 || !slices.Equal(viewers[0].Priority, []string{"alpha", "beta", "_fallback"}) {
		t.Fatalf("%d viewers stay while there is room; one has %q", got, viewers[0].Priority)
	}

	s.setUsage(t, (softLimit+hardLimit)/2)
	half := s.pollAll(t, viewers)
	if half < 55 || half > 145 { // Six standard deviations.
		t.Errorf("%d of 200 viewers stay at a share of one half", half)
	}
	if again := s.pollAll(t, viewers); again != half {
		t.Errorf("a second poll left %d of %d", again, half)
	}
	for range 40 {
		v := s.newViewer(t)
		first := v.Priority[0]
		if s.poll(t, v, ""); v.Priority[0] != first {
			t.Errorf("a viewer who was given to %s was moved at once", first)
		}
	}

	s.setUsage(t, hardLimit)
	if got := s.pollAll(t, viewers); got != 0 || slices.Contains(viewers[0].Priority, "alpha") {
		t.Errorf("%d viewers stay at the hard limit; one has %q", got, viewers[0].Priority)
	}
	s.setUsage(t, 0)
	if got := s.pollAll(t, viewers); got != 0 {
		t.Errorf("%d viewers left beta, which has room", got)
	}
	if s.poll(t, viewers[0], "&_HLS_pathway=alpha&_HLS_throughput=1"); viewers[0].Priority[0] != "alpha" {
		t.Errorf("a player that failed over to alpha was told %q", viewers[0].Priority)
	}

	// Totals lag by a tick, so wait for one more viewer to show.
	s.newViewer(t)
	delegated := func() float64 { return s.metric(t, "ucdn_dcdn_delegations_total") }
	testkit.Eventually(t, "the totals", func() bool { return delegated() >= 241 })
	if got := delegated(); got != 241 {
		t.Errorf("241 viewers and their polls counted as %v delegations", got)
	}
	if got := s.get(t, "/main.m3u8?_ucdn_steer=%3Cb%3E"); got.status != http.StatusBadRequest || strings.Contains(got.body, "<b>") {
		t.Errorf("a made-up session gave %+v", got)
	}
}
