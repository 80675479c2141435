package simulate

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/diag"
)

const (
	maxRate = 1e9
	// maxPreamble is the number of lines, such as a title, that may precede the header.
	maxPreamble = 10
	maxFaults   = 50
)

var columns = []string{"time", "rate", "url", "client", "mode"}

// row is one line of a demand file.
type row struct {
	line int
	time float64
	rate float64
	key  streamKey
}

type streamKey struct{ url, client, mode string }

// readRows reads a demand file as a spreadsheet may have saved it.
func readRows(name string, data []byte, report *diag.Report) (rows []row) {
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	reader, header := findHeader(data)
	if reader == nil {
		report.Errorf("%s: expected a header row with the columns time and rate", name)
		return nil
	}
	checkHeader(name, header, report)
	var form timeForm
	for faults := 0; faults < maxFaults; {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			report.Errorf("%s: %v", name, err)
			break
		}
		if cells = tidy(cells); len(cells) == 0 || strings.HasPrefix(cells[0], "#") {
			continue
		}
		r, problems := parseRow(header, cells, reader.Comma, &form)
		r.line, _ = reader.FieldPos(0)
		for _, problem := range problems {
			report.Errorf("%s:%d: %v", name, r.line, problem)
			faults++
		}
		if len(problems) == 0 {
			rows = append(rows, r)
		}
	}
	return rows
}

// tidy trims the cells and drops empty ones at the end.
func tidy(cells []string) []string {
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// findHeader tries each separator, and returns a reader that is past the header.
func findHeader(data []byte) (*csv.Reader, []string) {
	for _, separator := range ",;\t|" {
		reader := csv.NewReader(bytes.NewReader(data))
		reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes = separator, -1, true
		reader.TrimLeadingSpace = separator != '\t'
		for range maxPreamble + 1 {
			header, _ := reader.Read() // a line that is not CSV is not the header
			for i := range tidy(header) {
				header[i] = strings.ToLower(header[i])
			}
			if slices.Contains(header, "time") && slices.Contains(header, "rate") {
				return reader, tidy(header)
			}
		}
	}
	return nil, nil
}

func checkHeader(name string, header []string, report *diag.Report) {
	for i, column := range header {
		switch {
		case column == "":
		case !slices.Contains(columns, column):
			report.Warnf("%s: the column %q is ignored%s", name, column, diag.Suggest(column, columns))
		case slices.Index(header, column) < i:
			report.Errorf("%s: there are two columns named %q", name, column)
		}
	}
}

func parseRow(header, cells []string, separator rune, form *timeForm) (r row, problems []error) {
	if len(cells) > len(header) {
		return r, []error{fmt.Errorf("the row has %d cells, but the header has %d", len(cells), len(header))}
	}
	cell := func(column string) string {
		if i := slices.Index(header, column); i >= 0 && i < len(cells) {
			return cells[i]
		}
		return ""
	}
	r.key = streamKey{cell("url"), cell("client"), strings.ToLower(cell("mode"))}
	var err error
	if r.time, err = form.parse(cell("time")); err != nil {
		problems = append(problems, fmt.Errorf("time: %w", err))
	}
	if r.rate, err = parseRate(cell("rate"), separator); err != nil {
		problems = append(problems, fmt.Errorf("rate: %w", err))
	}
	return r, problems
}

var thousands = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)

// parseRate accepts a decimal comma unless it could separate thousands. Files
// with semicolons come from places where a point could do so too.
func parseRate(text string, separator rune) (float64, error) {
	if thousands.MatchString(text) && (separator == ';' || strings.Contains(text, ",")) {
		return 0, fmt.Errorf("%q is ambiguous; write thousands without a separator, or add a 0 to the decimals", text)
	}
	rate, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !(rate >= 0 && rate <= maxRate) {
		return 0, fmt.Errorf("%q is not a number of viewers per second from 0 to %g, written without a thousands separator", text, maxRate)
	}
	return rate, nil
}

// timeForm keeps a file from mixing dates with times from the start.
type timeForm struct{ known, dated bool }

var (
	clockPattern = regexp.MustCompile(`^(\d{1,4}):([0-5]\d)(?::([0-5]\d))?$`)
	dateLayouts  = []string{
		"2006-01-02T15:04:05Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04Z07:00",
		"2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02",
	}
)

func (f *timeForm) parse(text string) (float64, error) {
	const unixSeconds, unixMilliseconds = 1e9, 1e12
	seconds, ok := parseTime(text)
	if seconds >= unixMilliseconds {
		seconds /= 1000
	}
	if !ok || seconds < 0 || seconds != math.Trunc(seconds) || math.IsInf(seconds, 0) {
		return 0, fmt.Errorf("%q is not a time in whole seconds; write 90, 1m30s, 18:30 or 2027-03-14 18:30", text)
	}
	if dated := seconds >= unixSeconds; !f.known {
		*f = timeForm{true, dated}
	} else if dated != f.dated {
		return 0, fmt.Errorf("%q: give a date in every row or in none", text)
	}
	return seconds, nil
}

func parseTime(text string) (seconds float64, ok bool) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil {
		return seconds, true
	}
	if parts := clockPattern.FindStringSubmatch(text); parts != nil {
		text = parts[1] + "h" + parts[2] + "m0" + parts[3] + "s"
	}
	if d, err := time.ParseDuration(strings.ToLower(text)); err == nil {
		return d.Seconds(), true
	}
	text = strings.Replace(strings.ReplaceAll(strings.TrimSuffix(strings.ToUpper(text), " UTC"), "/", "-"), " ", "T", 1)
	for _, layout := range dateLayouts {
		if t, err := time.Parse(layout, strings.Replace(text, " ", "", 1)); err == nil {
			return float64(t.Unix()), true
		}
	}
	return 0, false
}
