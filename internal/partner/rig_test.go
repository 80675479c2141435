package partner

import (
	"context"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/statefile"
	"github.com/ucdn/ucdn/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a running Keeper whose first dCDN is named alpha.
type rig struct {
	*Keeper
	t        *testing.T
	dir      string
	logs     *observer.ObservedLogs
	compiles atomic.Int64
	stop     func()
}

func newRig(t *testing.T, dir string) *rig {
	core, logs := observer.New(zap.InfoLevel)
	r := &rig{t: t, dir: dir, logs: logs}
	controller := capacity.NewController(capacity.Options{})
	plan := controller.Plan()
	plan.Partner(capacity.Partner{Name: "alpha"})
	plan.Commit()
	r.Keeper = New(node.Env{
		Log: zap.New(core), Capacity: controller, Store: statefile.Open(filepath.Join(dir, "state")),
		Recompile: func() { r.compiles.Add(1) },
	})
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		r.Run(ctx)
		close(done)
	}()
	r.stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(r.stop)
	return r
}

// start runs alpha with the given keys, and waits until it has settled.
func start(t *testing.T, files testkit.Files, format string, args ...any) *rig {
	t.Helper()
	r := newRig(t, testkit.Dir(t, files))
	r.activate(format, args...)
	r.await("the first fetches", r.Settled)
	return r
}

func (r *rig) load(format string, args ...any) (*Loaded, *diag.Report) {
	r.t.Helper()
	cfg, err := config.Parse(filepath.Join(r.dir, "ucdn.yaml"), []byte("dcdns: [{name: alpha, "+fmt.Sprintf(format, args...)+"}]"))
	if err != nil {
		r.t.Fatal(err)
	}
	var report diag.Report
	return r.Load(cfg, &report), &report
}

func (r *rig) activate(format string, args ...any) {
	r.t.Helper()
	loaded, report := r.load(format, args...)
	if err := report.Err(); err != nil {
		r.t.Fatal(err)
	}
	loaded.Activate()
}

func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	testkit.Eventually(r.t, what, done)
}

// awaitRequests waits for count more requests for path.
func (r *rig) awaitRequests(site *fetchtest.Site, path string, count int) {
	r.t.Helper()
	count += len(site.Requests(path))
	r.await("requests for "+path, func() bool { return len(site.Requests(path)) >= count })
}

func (r *rig) documents() Documents { return r.current().Documents("alpha") }
func (r *rig) status() Status       { return r.Status()[0] }

func (r *rig) suspended() bool {
	return slices.Contains(r.env.Capacity.Status()[0].Suspended, expiryCause)
}

// covered returns the clients of alpha's first capability, or "unknown" if that cannot be evaluated.
func (r *rig) covered() string { return covered(r.documents()) }

func covered(documents Documents) string {
	if documents.Advertisement == nil {
		return "none"
	}
	var resolver footprint.Resolver
	coverage := resolver.Resolve(documents.Advertisement.Capabilities[0].Footprints, documents.Footprints)
	if !coverage.Unknown.Empty() {
		return "unknown"
	}
	return strings.Trim(fmt.Sprint(slices.Collect[netip.Prefix](coverage.Sure.Prefixes())), "[]")
}

func (r *rig) awaitCovered(want string) {
	r.t.Helper()
	r.await("coverage "+want, func() bool { return r.covered() == want })
}

func (r *rig) wantCovered(want string) {
	r.t.Helper()
	if got := r.covered(); got != want {
		r.t.Fatalf("covers %q, want %q; status %+v", got, want, r.status())
	}
}

const (
	netA = "192.0.2.0/24"
	netB = "198.51.100.0/24"
	netC = "203.0.113.0/24"
)

func footprintOf(footprintType, value string) string {
	return fmt.Sprintf(`{"footprint-type": %q, "footprint-value": [%q]}`, footprintType, value)
}

func cidr(prefix string) string { return footprintOf("ipv4cidr", prefix) }

func capabilityFor(footprint string) string {
	return fmt.Sprintf(`{"capability-type": %q, "capability-value": {"dns-target": {"host": "edge.example"}}, "footprints": [%s]}`,
		fci.TypeRedirectTarget, footprint)
}

func advertising(footprint string) string {
	return `{"capabilities": [` + capabilityFor(footprint) + `]}`
}
