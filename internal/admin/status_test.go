package admin

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/partner"
	"github.com/ucdn/ucdn/router"
)

func TestJudge(t *testing.T) {
	type load = capacity.PartnerStatus
	limited := func(share float64, rule string) load {
		return load{Limits: []capacity.LimitStatus{{Share: 1}, {Share: share, Rule: rule}}}
	}
	targets := []*router.Target{{Target: fci.Target{Host: "a.example"}}, {Target: fci.Target{Host: "b.example"}}}
	for name, c := range map[string]struct {
		dcdn DCDN
		load load
		want State
	}{
		"room":                   {load: limited(1, "ramp"), want: Serving},
		"over soft":              {load: limited(0.5, "ramp"), want: Shedding},
		"at hard":                {load: limited(0, "ramp"), want: Full},
		"at hard in one region":  {DCDN{HTTP: capacity.Traffic{DelegationRate: 50}}, limited(0, "ramp"), Shedding},
		"no reading":             {load: limited(0, "unknown"), want: Blind},
		"no reading, but open":   {load: limited(1, "unknown"), want: Serving},
		"one target down":        {load: load{TargetsDown: []string{"a.example"}}, want: Shedding},
		"every target down":      {load: load{TargetsDown: []string{"a.example", "b.example"}}, want: Down},
		"drained and full":       {DCDN{Drain: &Drain{}}, limited(0, "ramp"), Drained},
		"no advertisement":       {dcdn: DCDN{Advertisement: partner.Freshness{State: partner.StateNone}}, want: Waiting},
		"an expired one":         {DCDN{Advertisement: partner.Freshness{State: partner.StateExpired}}, load{Suspended: []string{"expired"}}, Expired},
		"a stale one still used": {dcdn: DCDN{Advertisement: partner.Freshness{State: partner.StateStale}}, want: Serving},
	} {
		if got, why := judge(c.dcdn, c.load, targets, false); got != c.want || (why == "") != (got == Serving) {
			t.Errorf("%s: %s (%s), want %s", name, got, why, c.want)
		}
	}
}

func TestHistoryIsBounded(t *testing.T) {
	limits := make([]capacity.LimitStatus, 1000)
	for i := range limits {
		limits[i] = capacity.LimitStatus{ID: fmt.Sprint(i), Share: 1}
	}
	limits[777] = capacity.LimitStatus{ID: "stale", Reading: new(5.0), Rule: "unknown"}
	var h history
	for second := range 2 * maxSamples {
		h.record(noon.Add(time.Duration(2*second)*time.Second), nil, undelegatedTotals{fallback: float64(30 * second)})
	}
	if got := h.undelegated(); math.Abs(got.FallbackRate-15) > 1e-9 || got.UnavailableRate != 0 {
		t.Errorf("rates are %+v", got)
	}
	last := noon.Add(time.Hour)
	h.record(last, []capacity.PartnerStatus{{Limits: limits}}, undelegatedTotals{})
	if all := h.since(0); len(all) != maxSamples || len(h.since(last.UnixMilli())) != 0 {
		t.Errorf("%d samples are kept", len(all))
	}
	if kept := h.since(last.UnixMilli() - 1)[0].DCDNs[0].Limits; len(kept) != maxPlotted || kept[0] != (limitSample{ID: "stale"}) {
		t.Errorf("kept %+v", kept)
	}
}

func TestTextFromADCDNStaysText(t *testing.T) {
	const hostile = "a\x1b[2J\tb\r\u202e\xff"
	var out strings.Builder
	status := Status{DCDNs: []DCDN{{Name: "alpha", Limits: []capacity.LimitStatus{{ID: hostile + "\n"}}, Warnings: []string{hostile}}}}
	if err := status.WriteText(&out); err != nil {
		t.Fatal(err)
	}
	if text := out.String(); strings.ContainsAny(text, "\x1b\t\r\u202e") || strings.Count(text, "[2J") != 2 {
		t.Errorf("the table is %q", text)
	}

	long := strings.Repeat("é", 5000)
	labels := map[string]bool{}
	for _, id := range []string{hostile, "x" + long + "1", "x" + long + "2"} {
		label := shortID(id)
		if len(label) > 80 || !utf8.ValidString(label) || labels[label] {
			t.Errorf("the label %q is long, invalid or taken", label)
		}
		labels[label] = true
	}
}
