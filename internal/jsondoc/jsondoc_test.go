package jsondoc

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/ucdn/ucdn/internal/diag"
)

func TestReadsWhatPartnersWrite(t *testing.T) {
	var report diag.Report
	root, _ := Parse("a.json", []byte("\uFEFF"+`{"Big": 5e10, "text": " 12 ", "on": "True", "one": "x", "many": ["a\u0062", " ", 3], "none": null}`), &report)
	got := fmt.Sprint(root.Get("big").Uint(), root.Get("other", "text").Uint(), root.Get("on").Bool(false), root.Get("absent").Bool(true),
		root.Get("one").Texts(), root.Get("many").Texts(), root.Get("none").Exists())
	if want := "50000000000 12 true true [x] [ab 3] false"; got != want || report.Err() != nil {
		t.Errorf("got %s, %v; want %s", got, report.Err(), want)
	}
}

func TestFaultsHaveAPlace(t *testing.T) {
	var report diag.Report
	root, _ := Parse("a.json", []byte("{\"list\": [\r\n  {\"n\": -1, \"a\\nb\": 1},\r\n  7\r\n]}"), &report)
	for item := range root.Get("list").Items() {
		item.Require("id")
		item.Get("n").Uint()
		item.Unknown("n", "ab")
	}
	want := `a.json:2:3: list[0]: "id" is missing
a.json:2:9: list[0].n: -1 is not a whole number of 0 or more
a.json:3:3: list[1]: expected an object, found a number
[a.json:2:21: list[0]["a\nb"]: unknown key, ignored; did you mean "ab"?]`
	if got := fmt.Sprint(report.Err(), "\n", report.Warnings()); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		" ":             "a.json: the document is empty",
		"<html>":        "a.json:1:1: this is HTML or XML, not JSON",
		"{\n\"a\": 1,}": "a.json:2:8: not valid JSON: invalid character '}'",
		`{"a": [`:       "a.json:1:7: not valid JSON: unexpected end",
		strings.Repeat("[", 101) + strings.Repeat("]", 101): "a.json:1:101: nested deeper than the limit of 100 levels",
	} {
		var report diag.Report
		if _, ok := Parse("a.json", []byte(text), &report); ok || !strings.HasPrefix(report.Err().Error(), want) {
			t.Errorf("got %v, want %s", report.Err(), want)
		}
	}
}

func rebuild(n Node) any {
	switch n.Kind() {
	case Object:
		fields := map[string]any{}
		for key, value := range n.Fields() {
			fields[key] = rebuild(value)
		}
		return fields
	case Array:
		items := []any{}
		for item := range n.Items() {
			items = append(items, rebuild(item))
		}
		return items
	case String:
		return n.Exact()
	case Number:
		return n.Float()
	case Bool:
		return n.Bool(false)
	}
	return nil
}

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	f.Add(`{"a": [1, -2.5e3, "x\"]}", {"b": null}], "c": {}, "d": [ ] , "e": true}`)
	f.Add(`[` + strings.Repeat(`["\\", {"k": "[["}], `, 30) + `0]`)
	f.Fuzz(func(t *testing.T, text string) {
		var want any
		root, ok := Parse("a.json", []byte(text), &diag.Report{})
		if !ok || !utf8.ValidString(text) || json.Unmarshal([]byte(text), &want) != nil {
			return
		}
		if got := rebuild(root); !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v, want %#v", got, want)
		}
	})
}
