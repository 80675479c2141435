package core

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/mock"
)

func polling(alpha *mock.DCDN) string {
	return base + `dcdns: [{name: alpha, fci: {url: "` + alpha.URL + `/fci", refresh: 1s}}]`
}

func TestAdvertisementChangesThenRestartWithTheDCDNDown(t *testing.T) {
	t.Parallel()
	alpha := mock.NewDCDN(t)
	alpha.Set("/fci", mock.Advertisement(mock.Target("old.example", cidr("81.0.0.0/8"))))
	r := testkit.Start(t, polling(alpha), nil)
	wantEdge(t, r, "81.2.0.7", "old.example")

	alpha.Set("/fci", mock.Advertisement(mock.Target("new.example", cidr("81.1.0.0/16"))))
	awaitEdge(t, r, "81.1.0.7", "new.example")
	wantEdge(t, r, "81.2.0.7", fallback)
	r.AwaitLog("lost most of its coverage")
	wantText(t, testkit.Curl(t, "http://"+r.Admin+"/metrics"), `ucdn_dcdn_coverage_losses_total{dcdn="alpha"} 1`)
	if code := r.Stop(); code != 0 {
		t.Errorf("exit code %d after SIGTERM", code)
	}

	alpha.Close()
	wantEdge(t, testkit.StartIn(t, testkit.Binary(t), r.Dir), "81.1.0.7", "new.example")
}

func TestDamagedOrUnwritableStateCostsAWarning(t *testing.T) {
	t.Parallel()
	alpha := mock.NewDCDN(t)
	alpha.Set("/fci", mock.Advertisement(mock.Target("alpha.example")))
	r := testkit.Start(t, polling(alpha), nil)
	r.Stop()
	files, _ := filepath.Glob(filepath.Join(r.Dir, "state", "*.state"))
	if len(files) < 2 {
		t.Fatalf("state-dir holds only %v", files)
	}
	for _, file := range files {
		if err := os.Truncate(file, 25); err != nil {
			t.Fatal(err)
		}
	}
	r = testkit.StartIn(t, testkit.Binary(t), r.Dir)
	wantEdge(t, r, "81.1.0.7", "alpha.example")
	wantText(t, r.Logs(), "truncated or damaged")

	r = testkit.Start(t, polling(alpha), testkit.Files{"state": "a file where the folder should be"})
	wantEdge(t, r, "81.1.0.7", "alpha.example")
	wantText(t, r.Logs(), "warn", "not a directory")
}

func TestSlowDCDNDelaysNoOther(t *testing.T) {
	t.Parallel()
	partners := mock.NewDCDN(t)
	partners.Handle("/slow", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	partners.Set("/fast", mock.Advertisement(mock.Target("fast.example")))
	r := testkit.Start(t, base+fmt.Sprintf(
		`dcdns: [{name: slow, fci: {url: "%s/slow", timeout: 5m}}, {name: fast, fci: {url: "%[1]s/fast"}}]`, partners.URL), nil)
	wantEdge(t, r, "81.1.0.7", "fast.example")
	for _, probe := range []string{"healthz", "readyz"} {
		wantText(t, testkit.Curl(t, "-i", "http://"+r.Admin+"/"+probe), "200 OK")
	}
}

func TestReloadIsAllOrNothing(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, oneFile, alphaFile("one.example", cidr("81.0.0.0/8")))
	moved := strings.Replace(oneFile, fallback, "moved.example", 1)
	for _, broken := range []string{moved + "geoip: [none.mmdb]", moved + "colour: blue", strings.Replace(moved, "state-dir: state", "", 1)} {
		r.Write("ucdn.yaml", broken)
		if r.Reload() {
			t.Errorf("this was applied:\n%s", broken)
		}
		wantEdge(t, r, "82.0.0.7", fallback)
	}
	wantText(t, testkit.Curl(t, "http://"+r.Admin+"/metrics"), "ucdn_config_last_reload_successful 0")

	// No signal from here on: the files are watched.
	r.Write("ucdn.yaml", moved)
	awaitEdge(t, r, "82.0.0.7", "moved.example")
	r.Write("alpha.json", `{"capabilities": [`)
	r.AwaitLog("alpha.json:1:18")
	wantEdge(t, r, "81.0.0.7", "one.example")
	r.Write("alpha.json", alphaFile("two.example")["alpha.json"])
	awaitEdge(t, r, "81.0.0.7", "two.example")
}

func TestOfQuickReloadsTheNewestWins(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, oneFile, alphaFile("first.example"))
	var prefixes []string
	for i := range 100_000 {
		prefixes = append(prefixes, fmt.Sprintf("%d.%d.%d.0/25", 81+i>>16, i>>8&255, i&255))
	}
	r.Write("alpha.json", alphaFile("slow.example", mock.Footprint("ipv4cidr", prefixes...))["alpha.json"])
	r.Signal(syscall.SIGHUP)
	time.Sleep(5 * time.Millisecond) // so that the slow reload is under way
	r.Write("alpha.json", alphaFile("newest.example")["alpha.json"])
	r.Signal(syscall.SIGHUP)
	awaitEdge(t, r, "81.0.0.7", "newest.example")
	for range 20 {
		if got := byHTTP(t, r, "81.0.0.7"); got != "newest.example" {
			t.Fatalf("an older reload came back: %s", got)
		}
	}
}

func TestBusyPortIsRefused(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, oneFile, alphaFile("alpha.example"))
	r.Write("second.yaml", `listen: {dns: "`+r.DNS+`"}`)
	result := r.Command("serve", "--config", "second.yaml")
	if wantText(t, result.Stderr, "listen.dns", "address already in use", "--takeover"); result.Code != 1 {
		t.Errorf("exit code %d", result.Code)
	}
}

func TestSocketActivationAndReadiness(t *testing.T) {
	t.Parallel()
	dns, web, dir := testkit.FreeAddress(t), testkit.FreeAddress(t), testkit.Dir(t, alphaFile("alpha.example"))
	config := strings.Replace(oneFile, `dns: "127.0.0.1:0", http: "127.0.0.1:0"`, fmt.Sprintf("dns: %q, http: %q", dns, web), 1)
	testkit.WriteFile(t, filepath.Join(dir, "ucdn.yaml"), config)
	manager, err := net.ListenPacket("unixgram", filepath.Join(dir, "notify"))
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	// systemd's own launcher holds the ports, so binding them anew would fail.
	launcher := testkit.Spawn(t, exec.Command(testkit.Need(t, "systemd-socket-activate"), "-l", dns, "-l", web,
		"-E", "NOTIFY_SOCKET="+manager.LocalAddr().String(), testkit.Binary(t), "serve", "--config", filepath.Join(dir, "ucdn.yaml")))
	launcher.AwaitLog("Listening on " + web)

	r := &testkit.Router{DNS: dns, HTTP: web}
	if got := byHTTP(t, r, "81.0.0.7"); got != "alpha.example" {
		t.Errorf("the request that started the router got %q", got)
	}
	wantText(t, testkit.Dig(t, dns, "+tcp", host)+byDNS(t, r, "81.0.0.7"), "CNAME alpha.example.")
	for _, want := range []string{"READY=1", "STOPPING=1"} {
		message := make([]byte, 256)
		_ = manager.SetDeadline(time.Now().Add(testkit.Patience))
		n, _, _ := manager.ReadFrom(message)
		wantText(t, string(message[:n]), want)
		launcher.Signal(syscall.SIGTERM)
	}
}

func TestAdvertisementTooCostlyToCompileHoldsBackNoOther(t *testing.T) {
	t.Parallel()
	var costly []string
	for i := range 9000 {
		costly = append(costly, mock.Target("costly.example"), mock.Target("costly.example", cidr(fmt.Sprintf("81.%d.%d.0/24", i>>8, i&255))))
	}
	partners := mock.NewDCDN(t)
	partners.Set("/costly", mock.Advertisement(costly...))
	partners.Set("/plain", mock.Advertisement(mock.Target("plain.example")))
	r := testkit.Start(t, base+fmt.Sprintf(`dcdns: [{name: costly, fci: {url: "%s/costly"}}, {name: plain, priority: 2, fci: {url: "%[1]s/plain"}}]`, partners.URL), nil)
	r.AwaitLog("combine in too many ways")
	awaitEdge(t, r, "81.0.0.7", "plain.example")
	r.Stop()
	// Its copy in state-dir must not keep the router from starting.
	wantEdge(t, testkit.StartIn(t, testkit.Binary(t), r.Dir), "81.0.0.7", "plain.example")
}
