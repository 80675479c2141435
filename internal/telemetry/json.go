package telemetry

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

type jsonReader struct {
	client *fetch.Client
	layout config.JSONLayout
}

func (j *jsonReader) read(ctx context.Context, metrics []string) (map[string]result, error) {
	response, err := get(ctx, j.client, "application/json, */*;q=0.1")
	if err != nil {
		return nil, err
	}
	return readJSON(response.Body, j.layout, metrics)
}

func readJSON(data []byte, layout config.JSONLayout, metrics []string) (map[string]result, error) {
	var report diag.Report
	root, ok := jsondoc.Parse("body", data, &report)
	if !ok {
		root, ok = jsondoc.Parse("body", quoteNonNumbers(data), &diag.Report{})
	}
	if !ok {
		if strings.TrimSpace(string(data)) == "" {
			return nil, problemf(kindEmpty, "the body is empty")
		}
		return nil, problemf(kindMalformed, "%v", report.Err())
	}
	var at time.Time
	if layout.Timestamp != "" {
		if at, ok = readTime(follow(root, layout.Timestamp)); !ok {
			return nil, problemf(kindBadTime, "%s holds neither an RFC 3339 time nor a Unix time", layout.Timestamp)
		}
	}
	results := map[string]result{}
	for _, name := range metrics {
		metric := layout.Metrics[name]
		pointer := cmp.Or(metric.Pointer, "/"+strings.NewReplacer("~", "~0", "/", "~1").Replace(name))
		r := readNumber(follow(root, pointer), pointer)
		r.value, r.at = r.value*cmp.Or(metric.Scale, 1), at
		results[name] = r
	}
	return results, nil
}

var stringOrNonNumber = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|NaN|-?Infinity`)

// quoteNonNumbers mends what Python writes for NaN and infinity, which is not
// JSON, so that one such metric is named and does not spoil the others.
func quoteNonNumbers(data []byte) []byte {
	return stringOrNonNumber.ReplaceAllFunc(data, func(token []byte) []byte {
		if token[0] == '"' {
			return token
		}
		return []byte(`"` + string(token) + `"`)
	})
}

func readNumber(node jsondoc.Node, pointer string) result {
	switch kind := node.Kind(); {
	case kind == jsondoc.Missing, kind == jsondoc.String && node.Text() == "":
		return failf(kindEmpty, "no value at %s", pointer)
	case kind != jsondoc.Number && kind != jsondoc.String:
		return failf(kindMalformed, "%s holds %s, not a number", pointer, kind)
	}
	value, err := strconv.ParseFloat(node.Text(), 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return failf(kindMalformed, "%s holds %.40q, not a number", pointer, node.Text())
	}
	return result{value: value}
}

func readTime(node jsondoc.Node) (time.Time, bool) {
	if kind := node.Kind(); kind != jsondoc.Number && kind != jsondoc.String {
		return time.Time{}, false
	}
	if number, err := strconv.ParseFloat(node.Text(), 64); err == nil {
		return unixTime(number)
	}
	// A time without a zone is refused: a guess could be hours out.
	text := strings.Replace(strings.ToUpper(node.Text()), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		if at, err := time.Parse(layout, text); err == nil {
			return at, !at.IsZero()
		}
	}
	return time.Time{}, false
}

// follow evaluates a JSON Pointer (RFC 6901). "-" is an array's last item.
func follow(node jsondoc.Node, pointer string) jsondoc.Node {
	unescape := strings.NewReplacer("~1", "/", "~0", "~")
	for step := range strings.SplitSeq(strings.TrimPrefix(pointer, "/"), "/") {
		node = child(node, unescape.Replace(step))
	}
	return node
}

func child(node jsondoc.Node, step string) jsondoc.Node {
	found := node.Get(step) // whatever the letter case, unless a key matches exactly
	for key, value := range node.Fields() {
		if key == step {
			found = value
		}
	}
	if node.Kind() != jsondoc.Array {
		return found
	}
	index, err := strconv.Atoi(step)
	for item := range node.Items() {
		if step == "-" || err == nil && index == 0 {
			found = item
		}
		index--
	}
	return found
}
