// Package health probes the targets of each dCDN, so that a dead edge leaves
// rotation though the advertisement still names it.
package health

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/loops"
	"github.com/ucdn/ucdn/internal/node"
)

// maxTargets bounds the probes that one dCDN's advertisement can make us send.
const maxTargets = 1000

// A Monitor is the [node.Part] that probes the targets in the table.
type Monitor struct {
	env         node.Env
	probes      *prometheus.CounterVec
	targetsDown *prometheus.GaugeVec
	loops       loops.Set[*target]

	mu      sync.Mutex // also guards each target's state
	probers map[string]*prober
	targets map[targetKey]*target
}

type targetKey struct{ dcdn, host string }

type target struct {
	targetKey
	prober *prober
	url    string
	state
}

type state struct {
	down     bool
	streak   int // results in a row that disagree with down
	refused  bool
	err      error
	probedAt time.Time
}

// New returns a Monitor without targets.
func New(env node.Env) *Monitor {
	if env.Log == nil {
		env.Log = zap.NewNop()
	}
	metrics := promauto.With(env.Metrics)
	return &Monitor{
		env: env,
		probes: metrics.NewCounterVec(prometheus.CounterOpts{
			Name: "ucdn_health_probes_total", Help: "Probes of a dCDN's targets, by outcome: passed, failed or refused.",
		}, []string{"dcdn", "outcome"}),
		targetsDown: metrics.NewGaugeVec(prometheus.GaugeOpts{
			Name: "ucdn_health_targets_down", Help: "Targets of a dCDN that probes have taken out of rotation.",
		}, []string{"dcdn"}),
	}
}

// Prepare reads the roots that probes trust.
func (m *Monitor) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	m.mu.Lock()
	before := m.probers
	m.mu.Unlock()
	probers := map[string]*prober{}
	for i := range cfg.DCDNs {
		dcdn := &cfg.DCDNs[i]
		if dcdn.Health == nil {
			continue
		}
		p, err := newProber(dcdn)
		if err != nil {
			report.Errorf("%s: %v", cfg.Place(&dcdn.Health.CAFile), err)
			continue
		}
		if old := before[dcdn.Name]; old != nil && old.equal(p) {
			p = old
		}
		probers[dcdn.Name] = p
	}
	return func(state *node.State) { m.apply(probers, state) }
}

// apply keeps what is known of each target that stays, even if its settings change.
func (m *Monitor) apply(probers map[string]*prober, current *node.State) {
	m.mu.Lock()
	defer m.mu.Unlock()
	targets := map[targetKey]*target{}
	for dcdn, p := range probers {
		for host, url := range m.urls(dcdn, p, current) {
			t := &target{targetKey: targetKey{dcdn, host}, prober: p, url: url}
			if old := m.targets[t.targetKey]; old != nil && old.prober == p && old.url == url {
				t = old
			} else if old != nil {
				t.state = old.state
			}
			targets[t.targetKey] = t
		}
		m.targetsDown.WithLabelValues(dcdn) // so that 0 is exported
	}
	for key, old := range m.targets {
		if targets[key] == nil {
			m.setDown(old, false)
		}
	}
	for dcdn := range m.probers {
		if probers[dcdn] == nil {
			m.targetsDown.DeleteLabelValues(dcdn)
			m.probes.DeletePartialMatch(prometheus.Labels{"dcdn": dcdn})
		}
	}
	m.probers, m.targets = probers, targets
	m.loops.Replace(maps.Values(targets))
}

// urls returns what to request of each target host. Of its schemes, https is the one probed.
func (m *Monitor) urls(dcdn string, p *prober, current *node.State) map[string]string {
	urls := map[string]string{}
	for _, t := range current.Table.Targets(dcdn) { // sorted by host, then scheme
		if _, seen := urls[t.Host]; !seen && len(urls) == maxTargets {
			m.env.Log.Warn("too many targets to probe; the rest stay in rotation", zap.String("dcdn", dcdn), zap.Int("limit", maxTargets))
			break
		}
		urls[t.Host] = p.url(t.Target)
	}
	return urls
}

// Run probes until ctx ends, and returns once every probe has.
func (m *Monitor) Run(ctx context.Context) {
	m.loops.Run(ctx, m.watch)
}

// TargetStatus describes one probed target.
type TargetStatus struct {
	DCDN   string `json:"dcdn"`
	Target string `json:"target"`
	// State is "up", "down", or "not probed" where the guard refuses the address.
	State    string    `json:"state"`
	ProbedAt time.Time `json:"probed-at,omitzero"`
	Error    string    `json:"error,omitempty"` // of the last probe
}

// Status describes every probed target, sorted by dCDN and host.
func (m *Monitor) Status() []TargetStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	var all []TargetStatus
	for t := range maps.Values(m.targets) {
		status := TargetStatus{DCDN: t.dcdn, Target: t.host, State: "up", ProbedAt: t.probedAt}
		if t.down {
			status.State = "down"
		} else if t.refused {
			status.State = "not probed"
		}
		if t.err != nil {
			status.Error = t.err.Error()
		}
		all = append(all, status)
	}
	slices.SortFunc(all, func(a, b TargetStatus) int {
		return cmp.Or(cmp.Compare(a.DCDN, b.DCDN), cmp.Compare(a.Target, b.Target))
	})
	return all
}
