package simdcdn

import (
	"encoding/json"
	"io"
	"math"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/testkit"
)

func TestReadingsLagAndOutlastArrivals(t *testing.T) {
	start := time.Unix(1000, 0)
	for _, c := range []struct {
		at                 time.Duration
		sessions, requests float64
	}{
		{time.Second, 0, 0}, // still within the latency
		{3 * time.Second, 10.5, 10},
		{9 * time.Second, 40, 10}, // 10 a second for 4 s each
		{13 * time.Second, 29.5, 0},
		{18 * time.Second, 0, 0},
	} {
		viewers := audience{session: 4 * time.Second, window: 2 * time.Second, latency: time.Second}
		for arrival := time.Duration(0); arrival < min(c.at, 10*time.Second); arrival += 100 * time.Millisecond {
			viewers.join(start.Add(arrival))
		}
		sessions, requests := viewers.measure(start.Add(c.at))
		if math.Abs(sessions-c.sessions) > 1e-9 || requests != c.requests {
			t.Errorf("at %v: %v sessions and %v requests, want %v and %v", c.at, sessions, requests, c.sessions, c.requests)
		}
		if len(viewers.arrivals) > 70 {
			t.Errorf("at %v: %d arrivals are kept, more than 7 seconds of them", c.at, len(viewers.arrivals))
		}
	}
}

func TestCDNOverHTTP(t *testing.T) {
	cdn, err := Start(Spec{
		Name: "alpha", Countries: []string{"gb"}, Prefixes: []string{"192.0.2.0/24"},
		Limits:  []Limit{{ID: "out", Type: "egress", Soft: 8, Hard: 10}},
		Session: time.Hour, Bitrate: 5, Granularity: time.Second,
	})
	if err != nil {
		t.Fatal(err)
	}
	defer cdn.Close()
	get := func(path string) []byte {
		response, err := http.Get("http://" + cdn.Address() + path)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return body
	}

	advertisement, err := fci.Decode("alpha", get(AdvertisementPath))
	if err != nil || len(advertisement.Warnings) > 0 {
		t.Fatalf("the advertisement is not clean: %v, %+v", err, advertisement)
	}
	if !slices.ContainsFunc(advertisement.Capabilities, func(c fci.Capability) bool {
		return len(c.Limits) == 1 && c.Limits[0].Hard == 10 && c.Limits[0].Granularity == time.Second
	}) {
		t.Errorf("the limit is missing from %+v", advertisement)
	}

	if body := string(get("/a.m3u8")); body != "alpha served /a.m3u8\n" {
		t.Errorf("the edge answered %q", body)
	}
	testkit.Eventually(t, "the viewer to show in the telemetry", func() bool {
		var usage map[string]float64
		return json.Unmarshal(get(TelemetryPath), &usage) == nil && usage["egress"] > 0 && usage["egress"] == 5*usage["sessions"]
	})
}
