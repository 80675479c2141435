package core

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/mock"
)

func run(t *testing.T, dir string, code int, commandLine string) testkit.Result {
	t.Helper()
	result := testkit.Run(t, dir, testkit.Binary(t), strings.Fields(commandLine)...)
	if result.Code != code {
		t.Errorf("ucdn %s: exit code %d, want %d\n%s", commandLine, result.Code, code, result.Stderr)
	}
	return result
}

func TestExitCodes(t *testing.T) {
	t.Parallel()
	for commandLine, code := range map[string]int{
		"version": 0, "--help": 0, "completion bash": 0, "schema": 0,
		"check none.json": 1, "serve --config none.yaml": 1, "explain --config none.yaml --client 81.0.0.7 a.example": 1,
		"frobnicate": 2, "serve": 2, "serve --colour": 2, "check": 2, "explain a.example": 2, "version 2": 2,
		"explain --config x --client 81.0.0.7 --mode ftp a.example": 2,
	} {
		if result := run(t, t.TempDir(), code, commandLine); (result.Stdout == "") != (code != 0) {
			t.Errorf("ucdn %s printed %q", commandLine, result.Stdout)
		}
	}
}

func TestInitWritesAConfigThatPassesCheck(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	run(t, dir, 0, "init")
	if result := run(t, dir, 0, "check --config ucdn.yaml"); result.Stderr != "" {
		t.Errorf("warnings: %s", result.Stderr)
	}
	wantText(t, run(t, dir, 1, "init").Stderr, "ucdn.yaml already exists")
}

func TestCheckListsEveryFault(t *testing.T) {
	t.Parallel()
	dir := testkit.Dir(t, testkit.Files{
		"ucdn.yaml":  oneFile + "geofeeds: [none.csv]",
		"alpha.json": mock.Advertisement(mock.Target("alpha.example", cidr("81.0.0.0/33")), mock.Target("alpha.example", mock.Footprint("expr", "ep.colour == 1"))),
	})
	faults := []string{"alpha.json:1:", "capabilities[0].footprints[0].footprint-value[0]", "81.0.0.0/33", "alpha.json:2:", "ep.colour"}
	wantText(t, run(t, dir, 1, "check alpha.json").Stderr, faults...)
	wantText(t, run(t, dir, 1, "check --config ucdn.yaml").Stderr, append(faults, "none.csv: no such file")...)
}

func TestCheckReportsWhatCannotWork(t *testing.T) {
	t.Parallel()
	dir := testkit.Dir(t, testkit.Files{"ucdn.yaml": oneFile, "alpha.json": mock.Advertisement(
		mock.Target("alpha.example", cidr("81.0.0.0/8")),
		mock.Target(host, cidr("82.0.0.0/8")),
		mock.Capability("RedirectionMode", `{"redirection-modes": ["HTTP-I"]}`),
		mock.Capability("CapacityLimits", `{"limits": [{"id": "blind", "limit-type": "egress", "maximum-hard": 9},
			{"id": "unpolled", "limit-type": "egress", "maximum-hard": 9, "telemetry-source": {"id": "s", "metric": "m"}}]}`),
	)})
	result := run(t, dir, 0, "check --config ucdn.yaml")
	wantText(t, result.Stdout, "video lacks [1]", "[1] dns: it lacks FCI.RedirectionMode dns-i")
	wantText(t, result.Stderr, `limit "blind" cannot be measured`, "does not restrict", `limit "unpolled" cannot be measured`, "admits nothing", "viewers may loop")
}

func TestCheckReportsMetadataThatCannotApply(t *testing.T) {
	t.Parallel()
	dir := testkit.Dir(t, testkit.Files{
		"ucdn.yaml": "services: [{name: video, hosts: [" + host + "], metadata: index.json}]",
		"index.json": `{"hosts": [{"host": "vidoe.ucdn.example", "host-metadata": {"metadata": [{"generic-metadata-type": "MI.LocationACL",
			"generic-metadata-value": {"locations": [{"action": "allow", "footprints": [` + mock.Footprint("countrycode", "se") + `]}]}}]}}]}`,
	})
	wantText(t, run(t, dir, 0, "check --config ucdn.yaml").Stderr, "does not list "+host, `did you mean "vidoe.ucdn.example"?`, "index.json:2:", "database")
}

func TestExplain(t *testing.T) {
	t.Parallel()
	const question = "explain --config examples/ucdn.yaml --client 203.0.113.7 "
	wantText(t, run(t, testkit.Root(), 0, question+"--mode dns "+host).Stdout, "edge.beta.example, TTL 30 s, scope /24", "beta chosen", "alpha uncovered")
	var answer struct {
		DCDN, Host, Location, Reason string
		Candidates                   []struct{ DCDN, Verdict string }
	}
	if err := json.Unmarshal([]byte(run(t, testkit.Root(), 0, question+"--json https://"+host+"/a?b").Stdout), &answer); err != nil {
		t.Fatal(err)
	}
	if answer.DCDN != "beta" || answer.Host != "edge.beta.example" || answer.Location != "https://edge.beta.example/a?b" || answer.Reason == "" || len(answer.Candidates) != 2 {
		t.Errorf("got %+v", answer)
	}
}
