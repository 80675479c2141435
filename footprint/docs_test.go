package footprint_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/footprintjson"
)

func TestTheExamplesInTheDocs(t *testing.T) {
	page, err := os.ReadFile("../docs/footprints.md")
	if err != nil {
		t.Fatal(err)
	}
	var blocks []string
	for _, match := range regexp.MustCompile("(?s)```(?:json|csv)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) != 5 {
		t.Fatalf("the page has %d examples; this test knows 5", len(blocks))
	}
	narrowing, expression, namespaces, feed, withFeed := blocks[0], blocks[1], blocks[2], blocks[3], blocks[4]
	ctx := footprint.Context{
		Geo:        world(t),
		Namespaces: decode(t, namespaces, footprintjson.DecodeNamespaces),
		Sources:    map[string]*footprint.Geo{"https://fci.alpha.example/geofeed.csv": geofeed(t, feed)},
	}
	for example, want := range map[string]string{
		narrowing:  "192.0.2.0/25 198.51.100.0/24",
		expression: "192.0.2.128/25 2001:db8::/32",
		withFeed:   "192.0.2.0/25 192.0.2.128/26",
	} {
		coverage := new(footprint.Resolver).Resolve(decode(t, example, footprintjson.Decode), ctx)
		wantSet(t, example, coverage.Sure, want)
		wantProblem(t, coverage.Problems, "")
	}
	explained := resolve(t, ctx, object("named", "https://fci.alpha.example/footprints/us")).Explain(ip("192.0.2.1"))
	if !strings.Contains(string(page), "`"+explained+"`") || explained == "" {
		t.Errorf("the page does not show %s", explained)
	}
}
