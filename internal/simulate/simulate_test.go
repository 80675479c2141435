package simulate

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
)

func measure(t *testing.T, c Conditions, scenario string, rule capacity.Rule) Figures {
	t.Helper()
	f, err := c.Measure(t.Context(), scenario, rule, 1)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// These are some cells of `ucdn simulate --grid`. The one with short sessions,
// which routes the most requests, has a short day.
func TestTheForecastHoldsTheLimit(t *testing.T) {
	short := gridTimings(Viewers{Session: 10 * time.Second, Exponential: true})[0]
	short.Day, short.Learn = time.Hour, 10*time.Minute
	long := gridTimings(Viewers{Session: 1800 * time.Second, Exponential: true})[2]
	usual := gridTimings(Viewers{Session: 300 * time.Second})
	for _, c := range []Conditions{short, long, usual[2]} {
		if f := measure(t, c, "crowd", capacity.Forecast); f.Peak > 1.05 || f.Settled < 0.95 || f.CalmShed > 0 {
			t.Errorf("%s: %+v", c, f)
		}
	}
	long.NoSoft = true
	if f := measure(t, long, "crowd", capacity.Forecast); f.Peak > 1.10 || f.Settled < 0.85 {
		t.Errorf("no soft limit: %+v", f)
	}
}

func TestScenarios(t *testing.T) {
	c := gridTimings(Viewers{Session: 300 * time.Second})[1]
	c.Day, c.Learn = 6*time.Hour, time.Hour
	for _, s := range Scenarios {
		forecast, ramp := measure(t, c, s.Name, capacity.Forecast), measure(t, c, s.Name, capacity.Ramp)
		highest, longest := 1.05, 10*time.Second
		if s.Name == "cost-doubles" { // nothing can help the sessions that are playing
			highest, longest = 2, c.Latency+c.Granularity+c.Viewers.Session
		}
		if forecast.Peak > highest || forecast.OverHard > longest || ramp.Peak < 1.5*forecast.Peak {
			t.Errorf("%s: forecast %+v, ramp %+v", s.Name, forecast, ramp)
		}
	}
}

// Long sessions from a trickle of viewers are hard to see beside others' usage.
func TestATrickleBesideABackgroundIsNotStarved(t *testing.T) {
	c := gridTimings(Viewers{Session: 1800 * time.Second, Exponential: true})[0]
	if f := measure(t, c, "background", capacity.Forecast); f.Peak > 1.05 || f.Settled < 0.95 {
		t.Errorf("%+v", f)
	}
}

func brief(t *testing.T, seed uint64) *Result {
	c := Conditions{Viewers: Viewers{Session: time.Minute, Bitrate: 1e6}, Latency: 20 * time.Second, Granularity: 10 * time.Second, Day: time.Hour}
	setup, err := c.Setup("crowd")
	if err != nil {
		t.Fatal(err)
	}
	setup.Seed = seed
	result, err := Run(t.Context(), setup)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestTheSeedDecidesTheRun(t *testing.T) {
	if first := brief(t, 1); !reflect.DeepEqual(first, brief(t, 1)) || reflect.DeepEqual(first, brief(t, 2)) {
		t.Error("runs must be equal exactly when their seeds are")
	}
}

func TestAReadingIsTheMeanOfAnEarlierPeriod(t *testing.T) {
	s := brief(t, 1).Limits[0]
	want := s.Mean(Span{2700 * time.Second, 2710 * time.Second})
	if got := float64(s.Reading[2730]); got < 0.9999*want || got > 1.0001*want || s.Reading[2728] == s.Reading[2730] {
		t.Errorf("the reading at 2730 s is %g, want %g", got, want)
	}
}

func TestAPartnersTextStaysTextInThePlot(t *testing.T) {
	result := brief(t, 1)
	result.Limits[0].ID = "<script>\x1b&"
	var elements []string
	for decoder := xml.NewDecoder(bytes.NewReader(result.Plot())); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		if start, ok := token.(xml.StartElement); ok {
			elements = append(elements, start.Name.Local)
		}
	}
	if all := strings.Join(elements, " "); strings.Contains(all, "script") || strings.Count(all, "polyline") != 3 {
		t.Errorf("elements: %s", all)
	}
}
