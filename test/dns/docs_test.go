package dns_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

// example returns the first code block of a language in the manual's page.
func example(t *testing.T, language string) string {
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "dns.md"))
	if err != nil {
		t.Fatal(err)
	}
	return string(regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(page)[1])
}

func TestExamplesOfTheManual(t *testing.T) {
	config := strings.Replace(example(t, "yaml"), `":53"`, `"127.0.0.1:0"`, 1)
	r := testkit.Start(t, config, testkit.Files{"ucdn.example.zone": example(t, "zone")})
	expect(t, dig(t, r.DNS, strings.TrimPrefix(example(t, "sh"), "dig @127.0.0.1")), `30 IN CNAME edge\.ucdn-own\.example\.`)

	r.Write("ucdn.yaml", regexp.MustCompile(`(?m)^zones:\n( .*\n)*`).ReplaceAllLiteralString(config, example(t, "yml")))
	if !r.Reload() {
		t.Fatal("the zone file was rejected")
	}
	expect(t, dig(t, r.DNS, "ucdn.example CAA a.img.ucdn.example A x.lab.ucdn.example A"),
		`3600 IN CAA 0 issue`, `^edge\.ucdn\.example\. 3600 IN A 192\.0\.2\.80`, `^ns\.lab\.ucdn\.example\. 3600 IN A 192\.0\.2\.54`)
	expect(t, r.Command("check", "--config", r.Config).Stderr, "!.")
}
