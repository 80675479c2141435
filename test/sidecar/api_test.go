package sidecar_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/answer/answertest"
	"github.com/ucdn/ucdn/internal/testkit"
)

func TestUnixSocket(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, answertest.Config+`listen: {api: "unix:api.sock"}`, answertest.Files())
	got := testkit.Curl(t, "--unix-socket", filepath.Join(r.Dir, "api.sock"), "-G", "http://localhost/v1/route",
		"-d", "client="+answertest.BetaClient, "--data-urlencode", "url=http://video.example/a?b&c")
	const want = `{"dcdn":"beta","host":"beta.example:8443","location":"https://beta.example:8443/u/video.example/a?b&c",`
	if !strings.HasPrefix(got, want) {
		t.Errorf("got %s", got)
	}
}

// TestGuide follows docs/integrations.md: it serves the page's first config
// and advertisement, runs each command, and looks for each line shown under it.
func TestGuide(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "curl")
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "integrations.md"))
	if err != nil {
		t.Fatal(err)
	}
	blocks := map[string][]string{}
	for _, block := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		blocks[block[1]] = append(blocks[block[1]], block[2])
	}
	r := testkit.Start(t, strings.ReplaceAll(blocks["yaml"][0], ":8081", ":0"), testkit.Files{"alpha.json": blocks["json"][0]})
	if len(blocks["console"]) < 3 {
		t.Fatal("the page has lost its examples")
	}
	for _, block := range blocks["console"] {
		command, shown, _ := strings.Cut(strings.ReplaceAll(block, "\\\n", ""), "\n")
		command = strings.ReplaceAll(strings.TrimPrefix(command, "$ "), "127.0.0.1:8081", r.API)
		got := testkit.Run(t, r.Dir, "sh", "-c", "export no_proxy='*'; "+command).Stdout
		for line := range strings.Lines(shown) {
			for part := range strings.SplitSeq(strings.TrimSpace(line), "…") {
				if !strings.Contains(got, part) {
					t.Errorf("%s\nprints %s\nwithout %s", command, got, part)
				}
			}
		}
	}
}
