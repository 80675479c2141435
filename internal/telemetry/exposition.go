package telemetry

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/ucdn/ucdn/internal/textfile"
)

const maxSeries = 50_000 // of the wanted names on one page

// A page is the wanted series of a Prometheus or OpenMetrics exposition.
type page struct {
	samples map[string][]*model.Sample // by name; Timestamp is 0 if not stated
	types   map[string]string          // by family, as declared
}

// parsePage hands only the lines of the given names to the library's parser, as
// untyped Prometheus text. The rest of a page then costs next to nothing, and a
// fault in a metric that we do not read cannot close a dCDN.
func parsePage(data []byte, contentType string, names map[string]bool) (*page, error) {
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, problemf(kindMalformed, "%v", err)
	}
	trimmed := bytes.TrimSpace(data)
	openMetrics := bytes.HasSuffix(trimmed, []byte("# EOF"))
	switch {
	case len(trimmed) == 0:
		return nil, problemf(kindEmpty, "the page is empty")
	case trimmed[0] == '<':
		return nil, problemf(kindMalformed, "this is HTML, not a page of metrics")
	case !openMetrics && strings.HasPrefix(contentType, expfmt.OpenMetricsType):
		return nil, problemf(kindPartial, "the OpenMetrics page lacks its final # EOF")
	}
	p := &page{samples: map[string][]*model.Sample{}, types: map[string]string{}}
	var wanted strings.Builder
	var lineNumbers []int
	number := 0
	for line := range strings.Lines(string(data)) {
		number++
		line = strings.TrimSpace(line)
		if declaration, ok := strings.CutPrefix(line, "# TYPE "); ok {
			family, kind, _ := strings.Cut(declaration, " ")
			p.types[strings.Trim(family, `"`)] = strings.ToLower(strings.TrimSpace(kind))
		} else if names[seriesName(line)] {
			if lineNumbers = append(lineNumbers, number); len(lineNumbers) > maxSeries {
				return nil, problemf(kindMalformed, "more than the limit of %d series of the wanted names", maxSeries)
			}
			if openMetrics {
				line = asPrometheusText(line)
			}
			wanted.WriteString(line + "\n")
		}
	}
	return p, p.addSamples(wanted.String(), lineNumbers)
}

func (p *page) addSamples(text string, lineNumbers []int) error {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	if fault, ok := errors.AsType[expfmt.ParseError](err); ok && fault.Line >= 1 && fault.Line <= len(lineNumbers) {
		return problemf(kindMalformed, "line %d: %s", lineNumbers[fault.Line-1], fault.Msg)
	} else if err != nil {
		return problemf(kindMalformed, "%v", err)
	}
	for name, family := range families {
		if p.samples[name], err = expfmt.ExtractSamples(&expfmt.DecodeOptions{}, family); err != nil {
			return problemf(kindMalformed, "%v", err)
		}
	}
	return nil
}

// seriesName returns the name in `name{...} 1` or `{"name",...} 1`.
func seriesName(line string) string {
	if quoted, ok := strings.CutPrefix(line, `{"`); ok {
		name, _, _ := strings.Cut(quoted, `"`)
		return name
	}
	if end := strings.IndexAny(line, "{ \t"); end >= 0 {
		return line[:end]
	}
	return line
}

// asPrometheusText drops the exemplar of an OpenMetrics sample and turns its
// timestamp from seconds into milliseconds, which is all that differs.
func asPrometheusText(line string) string {
	series := line[:seriesEnd(line)]
	rest, _, _ := strings.Cut(line[len(series):], "#")
	fields := strings.Fields(rest)
	if len(fields) == 2 {
		if seconds, err := strconv.ParseFloat(fields[1], 64); err == nil {
			fields[1] = fmt.Sprintf("%.0f", math.Round(seconds*1000))
		}
	}
	return series + " " + strings.Join(fields, " ")
}

// seriesEnd returns the length of the name and labels, whose values may hold any character.
func seriesEnd(line string) int {
	inBraces, inQuotes := false, false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case inQuotes && c == '\\':
			i++
		case c == '"':
			inQuotes = !inQuotes
		case inQuotes:
		case c == '{':
			inBraces = true
		case c == '}':
			return i + 1
		case c == ' ' && !inBraces:
			return i
		}
	}
	return len(line)
}
