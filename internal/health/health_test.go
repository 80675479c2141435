package health

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/router"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a Monitor for one dCDN that advertises one HTTP target.
type rig struct {
	*Monitor
	t        *testing.T
	dir      string
	compiler *router.Compiler
}

func newRig(t *testing.T, files testkit.Files) *rig {
	controller := capacity.NewController(capacity.Options{})
	return &rig{New(node.Env{Capacity: controller}), t, testkit.Dir(t, files), router.NewCompiler(controller)}
}

func (r *rig) configure(site *fetchtest.Site, keys string) {
	r.t.Helper()
	cfg, err := config.Parse(filepath.Join(r.dir, "ucdn.yaml"), []byte("dcdns: [{name: alpha, "+keys+"}]"))
	if err != nil {
		r.t.Fatal(err)
	}
	table, err := r.compiler.Compile(router.Config{
		Services: []router.Service{{Name: "video", Hosts: []string{"video.ucdn.example"}}},
		DCDNs: []router.DCDN{{Name: "alpha", Weight: 1, Advertisement: &fci.Advertisement{Capabilities: []fci.Capability{
			{Type: fci.TypeRedirectTarget, Target: &fci.RedirectTarget{HTTP: &fci.Target{Host: site.Listener.Addr().String()}}},
		}}}},
	})
	var report diag.Report
	report.Add(err)
	apply := r.Prepare(cfg, &report)
	if report.Err() != nil {
		r.t.Fatal(report.Err())
	}
	apply(&node.State{Config: cfg, Table: table})
}

func (r *rig) run() {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.t.Cleanup(func() {
		cancel()
		running.Wait()
	})
}

func (r *rig) target() *target {
	for _, t := range r.targets {
		return t
	}
	return nil
}

func (r *rig) probe() error {
	t := r.target()
	return t.prober.probe(r.t.Context(), t.host, t.url)
}

func (r *rig) down() bool { return len(r.env.Capacity.Status()[0].TargetsDown) > 0 }

const allowed = "fci: {file: a.json}, allow-destinations: 127.0.0.1, "

func TestRiseAndFall(t *testing.T) {
	r := newRig(t, nil)
	r.configure(fetchtest.NewSite(t), allowed+"health: {rise: 2, fall: 3}")
	const results, want = "xx.xxx.x..x", "^^^^^____^^"
	got := ""
	for _, result := range results {
		r.record(r.target(), map[rune]error{'x': errors.New("failed")}[result])
		got += map[bool]string{false: "^", true: "_"}[r.down()]
	}
	if got != want {
		t.Errorf("results %s gave %s, want %s", results, got, want)
	}
}

func TestADeadEdgeLeavesAndReturns(t *testing.T) {
	site, r := fetchtest.NewSite(t), newRig(t, nil)
	site.Hang("/up", "")
	r.configure(site, allowed+"health: {path: /up, every: 50ms, timeout: 100ms}")
	r.run()
	testkit.Eventually(t, "the fall", r.down)
	if status := r.Status()[0]; status.State != "down" || status.Error != "no answer within 100ms" {
		t.Errorf("got %+v", status)
	}
	if r.configure(site, allowed+"health: {path: /up, every: 50ms, timeout: 5s}"); !r.down() {
		t.Error("a reload revived the target")
	}
	site.Set("/up", "ok")
	testkit.Eventually(t, "the rise", func() bool { return !r.down() })

	site.Fail("/up", http.StatusServiceUnavailable)
	testkit.Eventually(t, "the second fall", r.down)
	if r.configure(site, "fci: {file: a.json}"); r.down() || len(r.Status()) > 0 {
		t.Error("the target stays down without probes")
	}
}

func TestAdvertisedTargetsPassTheGuard(t *testing.T) {
	site, r := fetchtest.NewSite(t), newRig(t, testkit.Files{"token": "s3cret"})
	site.Set("/", "ok")
	r.configure(site, "fci: {file: a.json}, health: {fall: 1}")
	if r.record(r.target(), r.probe()); r.Status()[0].State != "not probed" || r.down() || len(site.Requests("/")) > 0 {
		t.Errorf("got %+v", r.Status())
	}
	for _, keys := range []string{
		allowed,
		fmt.Sprintf(`fci: {file: a.json}, target: {host: "%s"}, `, site.Listener.Addr()),
		fmt.Sprintf(`fci: {url: "%s/fci", bearer-token-file: token}, `, site.URL),
	} {
		r.configure(site, keys+"health: {}")
		if err := r.probe(); err != nil {
			t.Errorf("%s: %v", keys, err)
		}
	}
	if got := site.Requests("/")[2].Get("Authorization"); got != "" {
		t.Errorf("a probe sent %q", got)
	}
}

func TestWhatPasses(t *testing.T) {
	site, r := fetchtest.NewSite(t), newRig(t, nil)
	site.Fail("/moved", http.StatusFound, "Location", site.Fail("/broken", http.StatusInternalServerError))
	site.Hang("/endless", "data")
	for health, want := range map[string]string{
		"path: /moved": "<nil>", "path: /endless": "<nil>", "path: /missing": "HTTP 404", "path: /missing, status: 404": "<nil>", "path: /moved, status: 200": "HTTP 302",
	} {
		if r.configure(site, allowed+"health: {timeout: 30s, "+health+"}"); fmt.Sprint(r.probe()) != want {
			t.Errorf("%s: got %v", health, r.probe())
		}
	}
	if len(site.Requests("/broken")) > 0 {
		t.Error("a redirect was followed")
	}
}

func TestHTTPS(t *testing.T) {
	identity := fetchtest.NewIdentity(t)
	site, r := fetchtest.NewTLSSite(t, identity, ""), newRig(t, testkit.Files{"ca.pem": identity.Cert})
	site.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Host != "video.ucdn.example" || r.TLS.ServerName != r.Host {
			w.WriteHeader(http.StatusMisdirectedRequest)
		}
	})
	for health, want := range map[string]string{"": "certificate", "ca-file: ca.pem": "HTTP 421", "ca-file: ca.pem, host: video.ucdn.example": "<nil>"} {
		if r.configure(site, allowed+"health: {timeout: 30s, scheme: https, "+health+"}"); !strings.Contains(fmt.Sprint(r.probe()), want) {
			t.Errorf("%s: got %v", health, r.probe())
		}
	}
}

func TestURL(t *testing.T) {
	for _, c := range []struct {
		target   fci.Target
		settings config.Health
		want     string
	}{
		{fci.Target{Host: "edge.example", PathPrefix: "/u7/"}, config.Health{Path: "/up?a=1"}, "http://edge.example/up?a=1"},
		{fci.Target{Host: "edge.example:443"}, config.Health{Path: "/"}, "https://edge.example:443/"},
		{fci.Target{Host: "[2001:db8::1]:81", Scheme: "https"}, config.Health{Path: "/", Port: 8443}, "https://[2001:db8::1]:8443/"},
	} {
		if got := (&prober{settings: c.settings}).url(c.target); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}
