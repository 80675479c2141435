package cascade

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

const (
	maxUsageSize = 1 << 20
	// usageLifetime lets the polls of many upstreams share one fetch.
	usageLifetime = time.Second
)

// ownUsage reads the usage of our own caches when an upstream asks. A nil
// *ownUsage has no readings.
type ownUsage struct {
	client  *fetch.Client
	limits  []config.OwnLimit
	mu      sync.Mutex
	last    ownReadings
	expires time.Time
}

// ownReadings are by limit type. err says why any is absent.
type ownReadings struct {
	values map[string]float64
	err    error
}

func (r ownReadings) get(limitType string) (float64, error) {
	if value, ok := r.values[limitType]; ok {
		return value, nil
	}
	return 0, errors.Join(fmt.Errorf("no reading of %s", limitType), r.err)
}

func newOwnUsage(own *config.OwnCaches) (*ownUsage, error) {
	if own == nil || len(own.Limits) == 0 {
		return nil, nil
	}
	client, err := fetch.New(*own.Usage, nil)
	if err != nil {
		return nil, err
	}
	return &ownUsage{client: client, limits: own.Limits}, nil
}

func (u *ownUsage) close() {
	if u != nil {
		u.client.Close()
	}
}

func (u *ownUsage) read(ctx context.Context) ownReadings {
	if u == nil {
		return ownReadings{}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if time.Now().Before(u.expires) {
		return u.last
	}
	readings := u.fetch(ctx)
	if ctx.Err() == nil { // One upstream's leaving is no news for the others.
		u.last, u.expires = readings, time.Now().Add(usageLifetime)
	}
	return readings
}

func (u *ownUsage) fetch(ctx context.Context) ownReadings {
	response, err := u.client.Do(ctx, fetch.Request{Accept: "application/json", Limit: maxUsageSize})
	if err == nil {
		err = response.Err()
	}
	if err != nil {
		return ownReadings{err: err}
	}
	return decodeUsage(response.Body, u.limits)
}

func decodeUsage(body []byte, limits []config.OwnLimit) ownReadings {
	readings := ownReadings{values: map[string]float64{}}
	// A report for each metric, so that one bad value does not hide the rest.
	for _, limit := range limits {
		var report diag.Report
		var value float64
		if root, ok := jsondoc.Parse("usage", body, &report); ok && root.Object() {
			n := root.Require(limit.Type)
			if value = n.Float(); value < 0 {
				n.Errorf("usage cannot be negative")
			}
		}
		if err := report.Err(); err != nil {
			readings.err = err
		} else {
			readings.values[limit.Type] = value
		}
	}
	return readings
}
