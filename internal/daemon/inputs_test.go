package daemon

import (
	"testing"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/router"
)

func TestRareReadingsDoNotGoStaleBetweenThemselves(t *testing.T) {
	sources := []config.Telemetry{{Source: "quick", Every: 10 * time.Second}, {Source: "slow", Every: 5 * time.Minute}}
	for _, c := range []struct {
		limit capacity.Limit
		want  time.Duration
	}{
		{capacity.Limit{Source: "quick", Current: new(1.0)}, 0},
		{capacity.Limit{Current: new(1.0)}, 0},
		{capacity.Limit{Source: "slow"}, 15 * time.Minute},
		{capacity.Limit{Source: "slow", Granularity: time.Hour}, 3 * time.Hour},
		{capacity.Limit{Source: "not polled", Current: new(1.0)}, 6 * time.Minute},
	} {
		dcdn := &router.DCDN{Advertisement: &fci.Advertisement{Capabilities: []fci.Capability{{Limits: []fci.Limit{{Limit: c.limit}}}}}}
		if got := slowStaleAfter(dcdn, sources, 2*time.Minute); got != c.want {
			t.Errorf("%+v: got %v, want %v", c.limit, got, c.want)
		}
	}
}
