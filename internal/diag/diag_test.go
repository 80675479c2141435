package diag

import (
	"strings"
	"testing"
)

func TestReportListsEachFaultOnceAndIsBounded(t *testing.T) {
	var report Report
	report.Add(nil)
	report.Warnf("only a warning")
	if report.Err() != nil {
		t.Fatal("a warning is an error")
	}
	report.Errorf("fault 0")
	for i := range maxListed + 5 {
		report.Errorf("fault %d", i)
	}
	if lines := strings.Split(report.Err().Error(), "\n"); len(lines) != maxListed+1 || lines[1] != "fault 1" || lines[maxListed] != "and 5 more" {
		t.Errorf("got %d lines, ending in %q", len(lines), lines[len(lines)-1])
	}
}

func TestSuggest(t *testing.T) {
	for word, want := range map[string]string{"priorty": `; did you mean "priority"?`, "WEIGTH": `; did you mean "weight"?`, "colour": ""} {
		if got := Suggest(word, []string{"weight", "priority"}); got != want {
			t.Errorf("Suggest(%q) = %q, want %q", word, got, want)
		}
	}
}
