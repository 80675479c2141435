package telemetry

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/router"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a Collector for one dCDN, alpha, whose limits cite metrics of the source north.
// It stands in for the fleet, and so sees each reading.
type rig struct {
	*Collector
	t         *testing.T
	dir       string
	state     *node.State
	following atomic.Bool
	asked     atomic.Int64
	shared    sync.Map // the last capacity.Reading, by metric
}

func (r *rig) Leads(_, _ string) bool {
	r.asked.Add(1)
	return !r.following.Load()
}

func (r *rig) Share(_, _, metric string, reading capacity.Reading) { r.shared.Store(metric, reading) }

func newRig(t *testing.T, keys string, metrics ...string) *rig {
	t.Helper()
	r := &rig{t: t, dir: testkit.Dir(t, testkit.Files{"token": "s3cret-token"})}
	r.Collector = New(node.Env{Capacity: capacity.NewController(capacity.Options{}), State: func() *node.State { return r.state }})
	r.SetSharing(r)
	r.configure(keys, metrics...)
	return r
}

func (r *rig) configure(keys string, metrics ...string) {
	r.t.Helper()
	cfg, err := config.Parse(filepath.Join(r.dir, "ucdn.yaml"), []byte("dcdns: [{name: alpha, "+keys+"}]"))
	if err != nil {
		r.t.Fatal(err)
	}
	dcdn, partner := router.DCDN{Name: "alpha"}, capacity.Partner{Name: "alpha"}
	for _, metric := range metrics {
		limit := capacity.Limit{ID: metric, Type: "egress", Hard: 1e12, Soft: 1e12, Source: "north", Metric: metric}
		dcdn.Limits, partner.Limits = append(dcdn.Limits, fci.Limit{Limit: limit}), append(partner.Limits, limit)
	}
	plan := r.env.Capacity.Plan()
	plan.Partner(partner)
	plan.Commit()
	r.state = &node.State{Config: cfg, Inputs: router.Config{DCDNs: []router.DCDN{dcdn}}}
	var report diag.Report
	if r.Prepare(cfg, &report)(r.state); report.Err() != nil {
		r.t.Fatal(report.Err())
	}
}

// north gives the keys of a dCDN with one source.
func north(format string, args ...any) string {
	return "fci: {file: a.json}, telemetry: [{source: north, " + fmt.Sprintf(format, args...) + "}]"
}

func (r *rig) run() *rig {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.t.Cleanup(func() {
		cancel()
		running.Wait()
	})
	return r
}

func (r *rig) poll() { r.current()[sourceKey{"alpha", "north"}].poll(r.t.Context()) }

// shows returns what the controller's status has for a metric: its problem, or else its reading.
func (r *rig) shows(metric string) string {
	for _, limit := range r.env.Capacity.Status()[0].Limits {
		switch {
		case limit.ID != metric:
		case limit.Problem != "":
			return limit.Problem
		case limit.Reading != nil:
			return fmt.Sprint(*limit.Reading)
		}
	}
	return "nothing"
}

// matches compares a reading exactly, and a problem by how it starts.
func matches(got, want string) bool {
	return got == want || strings.Contains(want, ":") && strings.HasPrefix(got, want)
}

func (r *rig) want(metric, want string) {
	r.t.Helper()
	if got := r.shows(metric); !matches(got, want) {
		r.t.Errorf("%s: got %q, want %q", metric, got, want)
	}
}

func (r *rig) await(metric, want string) {
	r.t.Helper()
	testkit.Eventually(r.t, metric+" to show "+want, func() bool { return matches(r.shows(metric), want) })
}
