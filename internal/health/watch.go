package health

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/fetch"
)

// watch starts at a random point of the interval, to spread a dCDN's probes over it.
func (m *Monitor) watch(ctx context.Context, t *target) {
	every := t.prober.settings.Every
	timer := time.NewTimer(rand.N(every))
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		timer.Reset(every)
		err := t.prober.probe(ctx, t.host, t.url)
		m.mu.Lock()
		if ctx.Err() == nil { // else the target has a successor, or has gone
			m.record(t, err)
		}
		m.mu.Unlock()
	}
}

// record needs m.mu. A refused probe changes nothing: an edge inside an access
// network can serve its viewers well without our being allowed to reach it.
func (m *Monitor) record(t *target, err error) {
	log := m.env.Log.WithLazy(zap.String("dcdn", t.dcdn), zap.String("target", t.host))
	wasRefused := t.refused
	t.err, t.refused, t.probedAt = err, errors.Is(err, fetch.ErrRefused), time.Now()
	outcome, needed := "passed", t.prober.settings.Rise
	switch {
	case t.refused:
		if m.probes.WithLabelValues(t.dcdn, "refused").Inc(); !wasRefused {
			log.Warn("the target is not probed", zap.Error(err))
		}
		return
	case err != nil:
		outcome, needed = "failed", t.prober.settings.Fall
	}
	m.probes.WithLabelValues(t.dcdn, outcome).Inc()
	if t.down == (err != nil) {
		t.streak = 0
		return
	}
	if t.streak++; t.streak < needed {
		return
	}
	if m.setDown(t, err != nil); t.down {
		log.Warn("the target is down and leaves rotation", zap.Error(err))
	} else {
		log.Info("the target is up and returns to rotation")
	}
}

// setDown needs m.mu.
func (m *Monitor) setDown(t *target, down bool) {
	if t.down == down {
		return
	}
	t.down, t.streak = down, 0
	m.env.Capacity.SetTargetDown(t.dcdn, t.host, down)
	if down {
		m.targetsDown.WithLabelValues(t.dcdn).Inc()
	} else {
		m.targetsDown.WithLabelValues(t.dcdn).Dec()
	}
}
