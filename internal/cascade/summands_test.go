package cascade

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
)

func TestEachPartOfUsageCountsOnce(t *testing.T) {
	const whole, east, west = "192.0.2.0/24", "192.0.2.0/25", "192.0.2.128/25"
	limit := func(id, metric string, hard float64, clients string, hosts ...string) scopedLimit {
		prefix := netip.MustParsePrefix(clients)
		return scopedLimit{
			fci.Limit{Limit: capacity.Limit{ID: id, Type: "egress", Source: "s", Metric: metric, Hard: hard}, Hosts: hosts},
			footprint.NewSet(prefix), prefix.Addr(),
		}
	}
	for name, c := range map[string]struct {
		limits []scopedLimit
		want   string
	}{
		"regions add up":          {[]scopedLimit{limit("a", "e", 1, east), limit("b", "w", 2, west)}, "a b"},
		"hosts add up":            {[]scopedLimit{limit("a", "x", 1, whole, "x"), limit("b", "y", 2, whole, "y")}, "a b"},
		"a shared metric":         {[]scopedLimit{limit("a", "m", 1, east), limit("b", "m", 2, west)}, "b"},
		"a region beside a total": {[]scopedLimit{limit("a", "e", 1, east), limit("b", "all", 2, whole)}, "b"},
		"a host beside a total":   {[]scopedLimit{limit("a", "x", 1, whole, "x"), limit("b", "all", 2, whole)}, "b"},
		"two views of one scope":  {[]scopedLimit{limit("a", "1m", 1, whole), limit("b", "5m", 2, whole)}, "a"},
	} {
		for range 2 {
			var ids []string
			for _, l := range summands(c.limits) {
				ids = append(ids, l.ID)
			}
			if slices.Sort(ids); strings.Join(ids, " ") != c.want {
				t.Errorf("%s: picked %q, want %q", name, ids, c.want)
			}
			slices.Reverse(c.limits)
		}
	}
	if twins := summands([]scopedLimit{limit("a", "x", 1, whole), limit("b", "y", 1, whole)}); len(twins) != 1 {
		t.Errorf("picked %d of two equal limits", len(twins))
	}
}

func TestOwnUsageIsReadMetricByMetric(t *testing.T) {
	limits := []config.OwnLimit{{Type: "egress"}, {Type: "sessions"}}
	for _, sessions := range []string{``, `,"sessions":null`, `,"sessions":-1`, `,"sessions":"NaN"`, `,"sessions":[]`} {
		readings := decodeUsage([]byte("\ufeff"+`{"Egress":"5e3"`+sessions+"}\r\n"), limits)
		if egress, err := readings.get("egress"); egress != 5000 || err != nil {
			t.Errorf("%s: egress is %v, %v", sessions, egress, err)
		}
		if value, err := readings.get("sessions"); err == nil {
			t.Errorf("%s was read as %v", sessions, value)
		}
	}
}
