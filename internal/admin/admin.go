// Package admin serves the admin port: probes, metrics, status, explanations,
// drains and the web console.
package admin

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fleet"
	"github.com/ucdn/ucdn/internal/health"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/partner"
	"github.com/ucdn/ucdn/router"
)

// Wiring is what the admin port needs of the daemon's other parts.
type Wiring struct {
	Version string
	// Gatherer has the parts' metrics. It is read every second, so the costlier
	// Go and process metrics are left for this package to add.
	Gatherer prometheus.Gatherer
	Ready    func() bool
	Partners func() []partner.Status
	Targets  func() []health.TargetStatus
	Explain  func(context.Context, router.Request) answer.Explanation

	// The rest may be nil.
	ReloadError func() error
	Fleet       func() *fleet.Status
	Telemetry   http.Handler // takes pushed readings, and authenticates them itself
	Demo        *Demo
}

// Demo is what `ucdn demo` adds.
type Demo struct {
	Token      string
	FlashCrowd func() (ends time.Time)
}

// Server is the admin port's part of the daemon.
type Server struct {
	env     node.Env
	wiring  Wiring
	started time.Time
	drains  *Drains
	history history

	restoreDrains sync.Once
	current       atomic.Pointer[view] // nil before the first table
}

// New returns a server that answers once a configuration has been applied.
func New(env node.Env, wiring Wiring) *Server {
	return &Server{env: env, wiring: wiring, started: time.Now(), drains: newDrains(env)}
}

// Drains returns the drains, for a fleet to share.
func (s *Server) Drains() *Drains { return s.drains }

// Prepare reads the token, and refuses an exposed port without one.
func (s *Server) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	rules := newAccess(cfg, s.wiring.Demo, report)
	return func(state *node.State) {
		s.restoreDrains.Do(func() {
			if err := s.drains.restore(); err != nil {
				s.env.Log.Error("stored drains cannot be read, so no dCDN is drained", zap.Error(err))
			}
		})
		s.drains.reassert()
		s.current.Store(newView(state, rules))
	}
}

// Run ends drains on time and records the history that the console plots.
func (s *Server) Run(ctx context.Context) {
	ticker := time.NewTicker(samplePeriod)
	defer ticker.Stop()
	for {
		if s.current.Load() != nil {
			s.drains.expire()
			s.history.record(time.Now(), s.env.Capacity.Status(), countUndelegated(s.wiring.Gatherer))
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
