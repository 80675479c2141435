package console_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

func readFromRoot(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(testkit.Root(), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	command := exec.Command(testkit.Need(t, "promtool"), args...)
	command.Stdin = strings.NewReader(stdin)
	if output, err := command.CombinedOutput(); err != nil {
		t.Errorf("promtool %q: %v\n%s", args, err, output)
	}
}

// scrapeAll returns the metrics of the demo, once it has a forecast, and of a router that probes its targets.
func scrapeAll(t *testing.T) (scrapes []string) {
	t.Helper()
	edge := httptest.NewServer(http.NotFoundHandler())
	defer edge.Close()
	probing := strings.Replace(twoDCDNs, "{host: edge.beta.example}", fmt.Sprintf(`{host: %q}, health: {every: 1s, fall: 1}`, edge.Listener.Addr()), 1)
	demo, router := startDemo(t), testkit.Start(t, probing, twoDCDNsFiles())
	for address, awaited := range map[string]string{demo.admin: "\nucdn_limit_forecast{", router.Admin: `ucdn_dcdn_state{dcdn="beta",state="down"} 1`} {
		var metrics string
		testkit.Eventually(t, awaited, func() bool {
			_, metrics = request(t, http.MethodGet, "http://"+address+"/metrics")
			return strings.Contains(metrics, awaited)
		})
		scrapes = append(scrapes, metrics)
	}
	return scrapes
}

func TestExamplesAndManualNameServedMetrics(t *testing.T) {
	t.Parallel()
	scrapes := scrapeAll(t)
	served := strings.Join(scrapes, "")
	wantContains(t, served, `ucdn_limit_reading{dcdn="alpha",limit="objects",type="storage-objects"} 120`,
		`ucdn_limit_hard{dcdn="alpha",limit="europe-egress",type="egress"} 3e+09`)

	selector, matcher := regexp.MustCompile(`(ucdn_[a-z_]+)(\{[^}]*\})?`), regexp.MustCompile(`\w+="[^"]*"`)
	for _, file := range []string{"examples/alerts.yml", "examples/grafana-dashboard.json", "docs/console.md"} {
		selectors := selector.FindAllStringSubmatch(strings.ReplaceAll(readFromRoot(t, file), `\"`, `"`), -1)
		if len(selectors) < 10 {
			t.Errorf("%s names only %d metrics", file, len(selectors))
		}
		for _, found := range selectors {
			series := strings.Join(regexp.MustCompile(`(?m)^`+found[1]+`[{ ].*`).FindAllString(served, -1), "\n")
			if series == "" {
				t.Errorf("%s names %s, which is not served", file, found[1])
			}
			for _, label := range matcher.FindAllString(found[2], -1) {
				if !strings.Contains(series, label) {
					t.Errorf("%s: no series of %s has %s", file, found[1], label)
				}
			}
		}
	}
	for _, metrics := range scrapes {
		promtool(t, metrics, "check", "metrics")
	}
}

func TestAlertsFire(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", filepath.Join(testkit.Root(), "examples/alerts.yml"))
	promtool(t, "", "test", "rules", "testdata/alerts_test.yml")
}

func TestDashboardQueriesParse(t *testing.T) {
	t.Parallel()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(readFromRoot(t, "examples/grafana-dashboard.json")), &dashboard); err != nil {
		t.Fatal(err)
	}
	variables := strings.NewReplacer("$__rate_interval", "1m", "$instance", ".*", "$dcdn", ".*")
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel_%d_%d, expr: %q}\n", i, j, variables.Replace(target.Expr))
		}
	}
	if !strings.Contains(rules, "ucdn_") {
		t.Fatal("the dashboard has no queries")
	}
	promtool(t, "", "check", "rules", filepath.Join(testkit.Dir(t, testkit.Files{"rules.yml": rules}), "rules.yml"))
}
