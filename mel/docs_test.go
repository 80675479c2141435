package mel_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/mel"
)

func reference(tb testing.TB) string {
	tb.Helper()
	page, err := os.ReadFile("../docs/mel.md")
	if err != nil {
		tb.Fatal(err)
	}
	return string(page)
}

// documentedExamples returns each `expression` → `value` of the reference.
func documentedExamples(tb testing.TB) [][2]string {
	var examples [][2]string
	for _, m := range regexp.MustCompile("`([^`\n]+)` → (?:`([^`\n]+)`|empty)").FindAllStringSubmatch(reference(tb), -1) {
		examples = append(examples, [2]string{m[1], m[2]})
	}
	return examples
}

func TestDocumentedExamples(t *testing.T) {
	examples := documentedExamples(t)
	if arrows := strings.Count(reference(t), "→"); len(examples) != arrows || arrows == 0 {
		t.Errorf("read %d examples of %d", len(examples), arrows)
	}
	for _, example := range examples {
		checkValues(t, viewer(), map[string]string{example[0]: example[1]})
	}
}

func TestDocumentedError(t *testing.T) {
	_, err := mel.Compile(`ep.asn == 64496 and ep.contry == 'gb'`)
	if err == nil || !strings.Contains(reference(t), err.Error()) {
		t.Errorf("the reference does not show:\n%v", err)
	}
}
