// Package answertest holds the configuration that the HTTP front ends are
// tested with, and builds a pipeline from it without the daemon.
package answertest

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// Node is a pipeline with Config applied.
type Node struct {
	Env      node.Env
	Pipeline *answer.Pipeline
	Logs     *observer.ObservedLogs
	// Routed counts the calls of Route that were not dry runs.
	Routed atomic.Int64

	tb       testing.TB
	registry *prometheus.Registry
	state    node.State
}

// New applies Config with more top-level keys, and any files in place of its own.
func New(tb testing.TB, more string, replaced ...testkit.Files) *Node {
	tb.Helper()
	files := Files()
	files["ucdn.yaml"] = Config + more
	for _, some := range replaced {
		maps.Copy(files, some)
	}
	cfg, err := config.Load(filepath.Join(testkit.Dir(tb, files), "ucdn.yaml"))
	must(tb, err)
	core, logs := observer.New(zap.WarnLevel)
	n := &Node{Logs: logs, tb: tb, registry: prometheus.NewRegistry()}
	n.Env = node.Env{Log: zap.New(core), Metrics: n.registry, Capacity: capacity.NewController(capacity.Options{})}
	n.state = node.State{Config: cfg, Inputs: inputsOf(tb, cfg)}
	n.state.Inputs.SampleRate, n.state.Inputs.Sample = 1, func(router.Request, router.Decision) { n.Routed.Add(1) }
	n.state.Table, err = router.NewCompiler(n.Env.Capacity).Compile(n.state.Inputs)
	must(tb, err)
	n.Pipeline = answer.New(n.Env, answer.Hooks{Redirection: redirection{}, Players: players{}})
	n.Apply(n.Pipeline)
	return n
}

func inputsOf(tb testing.TB, cfg *config.Config) (inputs router.Config) {
	for _, s := range cfg.Services {
		service := router.Service{Name: s.Name, DCDNs: s.DCDNs, TTL: s.TTL}
		for _, host := range s.Hosts {
			service.Hosts = append(service.Hosts, string(host))
		}
		if s.Fallback != nil {
			service.Fallback = &fci.Target{Host: s.Fallback.Host}
		}
		if s.Metadata != "" {
			var err error
			service.Metadata, err = metadata.Load(string(s.Metadata))
			must(tb, err)
		}
		inputs.Services = append(inputs.Services, service)
	}
	for _, d := range cfg.DCDNs {
		text, err := os.ReadFile(string(d.FCI.File))
		must(tb, err)
		advertisement, err := fci.Decode(d.Name, text)
		must(tb, err)
		inputs.DCDNs = append(inputs.DCDNs, router.DCDN{
			Name: d.Name, Priority: d.Priority, Weight: d.Weight, Advertisement: advertisement, Recursive: d.Name == "gamma",
		})
	}
	return inputs
}

// Apply configures another part.
func (n *Node) Apply(part node.Part) {
	n.tb.Helper()
	var report diag.Report
	apply := part.Prepare(n.state.Config, &report)
	must(n.tb, report.Err())
	apply(&n.state)
}

// Metric sums the series of a counter or a gauge: all, or those with a label of that value.
func (n *Node) Metric(name, label string) (sum float64) {
	families, err := n.registry.Gather()
	must(n.tb, err)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			if family.GetName() == name && (label == "" || m.GetLabel()[0].GetValue() == label) {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return sum
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// redirection is gamma's interface. It fails for /down, and hangs for /hang.
type redirection struct{}

func (redirection) HTTP(ctx context.Context, _ string, r *router.Request) (int, string, error) {
	switch r.URI {
	case "/down":
		return 0, "", errors.New("no capacity")
	case "/hang":
		<-ctx.Done()
		return 0, "", ctx.Err()
	}
	return http.StatusTemporaryRedirect, "http://cache7.gamma.example:81" + r.URI, nil
}

func (redirection) DNS(context.Context, string, *router.Request, netip.Addr, netip.Prefix, uint16) (string, []netip.Addr, uint32, int, error) {
	return "cache7.gamma.example.", nil, 7, 32, nil
}

// players serves any .m3u8, and panics for /panic and /panic.m3u8.
type players struct{}

func (players) Handles(_ int, uri string) bool {
	if uri == "/panic" {
		panic("a fault in Handles")
	}
	return strings.HasSuffix(uri, ".m3u8")
}

func (players) Serve(w http.ResponseWriter, _ *http.Request, r *router.Request) {
	if r.URI == "/panic.m3u8" {
		panic("a fault in Serve")
	}
	_, _ = w.Write([]byte("#EXTM3U for " + r.Client.String()))
}
