package players

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/browser"
)

// A screen is the browser's one tab.
type screen struct {
	ctx  context.Context
	page string
}

func (s screen) open(t *testing.T, manifestURL string) {
	t.Helper()
	if err := chromedp.Do(s.ctx, chromedp.Navigate(s.page+"?src="+url.QueryEscape(manifestURL))); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = chromedp.Do(s.ctx, chromedp.Navigate("about:blank")) }) // Before the servers close.
}

type playback struct {
	Position float64  `json:"position"`
	Played   float64  `json:"played"`
	Errors   []string `json:"errors"`
}

// playUntil waits until done accepts the position, in seconds, of a playing video.
func (s screen) playUntil(t *testing.T, what string, done func(position float64) bool) {
	t.Helper()
	testkit.Eventually(t, what, func() bool {
		state, err := chromedp.Run(s.ctx, chromedp.Evaluate[playback](`({
			position: video.currentTime, errors,
			played: video.played.length ? video.played.end(video.played.length - 1) - video.played.start(video.played.length - 1) : 0,
		})`))
		if err != nil || len(state.Errors) > 0 {
			t.Fatalf("waiting for %s: %v %q", what, err, state.Errors)
		}
		return state.Played > 0.3 && done(state.Position)
	})
}

func (s screen) playFrom(t *testing.T, e *edge, name string) {
	t.Helper()
	s.playUntil(t, "video and audio from "+name, func(float64) bool {
		_, both := e.served()
		return both
	})
}

func TestPlayersInChromium(t *testing.T) {
	if _, err := os.Stat("node_modules"); err != nil {
		testkit.Skip(t, "the players are not installed: run npm ci in test/players")
	}
	stream := makeStream(t)
	tab := screen{browser.Start(t), "http://" + serve(t, http.FileServer(http.Dir("."))) + "/player.html"}
	if err := chromedp.Do(tab.ctx); err != nil {
		t.Fatal(err)
	}
	origin := fmt.Sprintf("origin: {url: %q}", "http://"+serve(t, http.FileServer(http.Dir(stream))))
	start := func(t *testing.T, keys string) (s *site, alpha, beta *edge) {
		alpha, beta = startEdge(t, stream, "/alpha"), startEdge(t, stream, "/video.example")
		return startSite(t, alpha.host, beta.host, keys), alpha, beta
	}

	for mode, keys := range map[string]string{"redirect": "", "rewrite": "manifests: {" + origin + "}"} {
		for _, file := range []string{"main.m3u8", "main.mpd"} {
			t.Run(mode+" "+file, func(t *testing.T) {
				s, alpha, beta := start(t, keys)
				tab.open(t, s.url("/show/"+file))
				tab.playFrom(t, alpha, "alpha")
				expectIdle(t, beta)
				s.setUsage(t, hardLimit)
				tab.open(t, s.url("/show/"+file))
				tab.playFrom(t, beta, "beta")
			})
		}
	}

	for _, file := range []string{"main.m3u8", "main.mpd", "live.mpd"} {
		t.Run("steering "+file, func(t *testing.T) {
			s, alpha, beta := start(t, "manifests: {"+origin+", steering: {ttl: 1s}}")
			goLive(t, stream)
			tab.open(t, s.url("/show/"+file+"?token=a%2Fb"))
			tab.playFrom(t, alpha, "alpha")
			expectIdle(t, beta)
			s.setUsage(t, hardLimit)
			tab.playFrom(t, beta, "beta")
			// Segment n ends at n seconds, so what plays after it came from beta.
			tab.playUntil(t, "playback past alpha's last segment", func(position float64) bool {
				last, _ := alpha.served()
				return position > float64(last)+0.3
			})
			if got := s.metric(t, `ucdn_manifest_requests_total{outcome="steered"`); got != 1 {
				t.Errorf("the viewer was routed %v times", got)
			}
			if reloads := s.metric(t, `ucdn_manifest_requests_total{outcome="reloaded"`); file == "live.mpd" && reloads == 0 {
				t.Error("the player did not reload the live MPD")
			}
		})
	}
}

func expectIdle(t *testing.T, e *edge) {
	t.Helper()
	if latest, _ := e.served(); latest > 0 {
		t.Errorf("beta served segment %d while alpha had room", latest)
	}
}
