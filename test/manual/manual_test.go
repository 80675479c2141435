// Package manual holds the README, the docs and the examples to the product.
package manual

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/testkit"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testkit.Root(), path))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// pages returns the manual by path.
func pages(t *testing.T) map[string]string {
	all := map[string]string{"README.md": read(t, "README.md")}
	paths, _ := filepath.Glob(filepath.Join(testkit.Root(), "docs", "*.md"))
	for _, path := range paths {
		all["docs/"+filepath.Base(path)] = read(t, "docs/"+filepath.Base(path))
	}
	return all
}

func blocks(page, language string) (found []string) {
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```").FindAllStringSubmatch(page, -1) {
		found = append(found, match[1])
	}
	return found
}

func TestConfigExamplesLoad(t *testing.T) {
	count := 0
	for path, page := range pages(t) {
		for i, block := range blocks(page, "yaml") {
			count++
			if _, err := config.Parse(fmt.Sprintf("%s, example %d", path, i+1), []byte(block)); err != nil {
				t.Error(err)
			}
		}
	}
	if count < 10 {
		t.Errorf("found only %d examples", count)
	}
}

// TestSessions runs each `$ ucdn …` that reads the examples, and compares what it prints.
func TestSessions(t *testing.T) {
	count := 0
	for path, page := range pages(t) {
		for _, block := range blocks(page, "console") {
			for _, step := range strings.Split("\n"+block, "\n$ ")[1:] {
				command, want, _ := strings.Cut(step, "\n")
				arguments, ours := strings.CutPrefix(strings.TrimPrefix(command, "./"), "ucdn ")
				if !ours || !strings.Contains(command, " examples/") {
					continue
				}
				count++
				got := testkit.Run(t, testkit.Root(), testkit.Binary(t), strings.Fields(arguments)...)
				if !slices.Equal(strings.Fields(got.Stdout), strings.Fields(want)) {
					t.Errorf("%s: %s prints:\n%s%s", path, command, got.Stdout, got.Stderr)
				}
			}
		}
	}
	if count < 2 {
		t.Errorf("found only %d commands", count)
	}
}

func TestLinksLead(t *testing.T) {
	all := pages(t)
	for path, page := range all {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`).FindAllStringSubmatch(page, -1) {
			target := path
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			if _, err := os.Stat(filepath.Join(testkit.Root(), target)); err != nil || link[2] != "" && !hasHeading(all[target], link[2]) {
				t.Errorf("%s: %s leads nowhere", path, link[0])
			}
		}
		if path != "README.md" && !strings.Contains(all["README.md"], "("+path+")") {
			t.Errorf("the README does not list %s", path)
		}
	}
}

func hasHeading(page, anchor string) bool {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		words := regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), "")
		if strings.ReplaceAll(words, " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestExampleConfigsPassCheck(t *testing.T) {
	for _, path := range []string{"examples/ucdn.yaml", "examples/embedded.yaml"} {
		if result := testkit.Run(t, testkit.Root(), testkit.Binary(t), "check", "--config", path); result.Code != 0 || result.Stderr != "" {
			t.Errorf("%s: %+v", path, result)
		}
	}
	embedded := regexp.MustCompile(`(?s)ucdn.yaml: \|\n(.*?)\n---`).FindStringSubmatch(read(t, "examples/kubernetes-sidecar.yaml"))[1]
	if _, err := config.Parse("the Kubernetes example", []byte(embedded)); err != nil {
		t.Error(err)
	}
}
