package cascade

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
)

// A total is one limit that we advertise. Its usage is summed over the same
// parts as its maximums, so that the two compare.
type total struct {
	limitType  string
	hard, soft float64
	// The sum is as slow as its slowest part.
	granularity, latency time.Duration
	own                  bool
	parts                []limitKey
}

type limitKey struct{ dcdn, id string }

type totals []*total

func (all *totals) of(limitType string) *total {
	if i := slices.IndexFunc(*all, func(t *total) bool { return t.limitType == limitType }); i >= 0 {
		return (*all)[i]
	}
	t := &total{limitType: limitType}
	*all = append(*all, t)
	return t
}

func (all *totals) addOwn(limits []config.OwnLimit) {
	for _, l := range limits {
		t := all.of(l.Type)
		t.own, t.hard, t.soft = true, t.hard+l.Hard, t.soft+cmp.Or(l.Soft, l.Hard)
	}
}

func (all *totals) addPartner(dcdn *config.DCDN, limits []fci.Limit) {
	for _, l := range limits {
		t := all.of(l.Type)
		t.parts = append(t.parts, limitKey{dcdn.Name, l.ID})
		t.hard, t.soft = t.hard+l.Hard, t.soft+l.Soft
		latency := l.Latency
		for _, source := range dcdn.Telemetry {
			if source.Source == l.Source {
				latency += source.Every // A reading waits here for up to one poll.
			}
		}
		t.granularity, t.latency = max(t.granularity, l.Granularity), max(t.latency, latency)
	}
}

// readingsOf returns the readings that the controller still trusts.
func readingsOf(partners []capacity.PartnerStatus) map[limitKey]float64 {
	readings := map[limitKey]float64{}
	for _, partner := range partners {
		for _, l := range partner.Limits {
			if l.Reading != nil && l.Rule != "unknown" {
				readings[limitKey{partner.Name, l.ID}] = *l.Reading
			}
		}
	}
	return readings
}

func (t *total) usage(partners map[limitKey]float64, own ownReadings) (sum float64, err error) {
	if t.own {
		if sum, err = own.get(t.limitType); err != nil {
			return 0, fmt.Errorf("cascade.own.usage: %w", err)
		}
	}
	for _, part := range t.parts {
		reading, ok := partners[part]
		if !ok {
			return 0, fmt.Errorf("the limit %q of %s has no fresh reading", part.id, part.dcdn)
		}
		sum += reading
	}
	return sum, nil
}
