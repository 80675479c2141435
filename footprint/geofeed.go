package footprint

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/geotext"
	"github.com/ucdn/ucdn/internal/textfile"
)

const (
	maxGeofeedBytes    = 64 << 20
	maxGeofeedEntries  = 2_000_000
	maxGeofeedBadLines = 100_000
)

// ParseGeofeed reads an RFC 8805 geofeed; name is used in messages. The
// longest prefix around an address counts. A bad line is dropped and listed in
// [Geo.Warnings]; a feed that has nothing but bad lines is an error.
func ParseGeofeed(name string, data []byte) (*Geo, error) {
	if len(data) > maxGeofeedBytes {
		return nil, fmt.Errorf("%s: larger than the limit of %d MiB", name, maxGeofeedBytes>>20)
	}
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	feed := geofeed{name: name, regions: newAtlasBuilder(), columns: [3]int{0, 1, 2}, lines: map[netip.Prefix]int{}}
	if err := feed.read(string(data)); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	feed.regions.markLongest(feed.entries)
	return &Geo{regions: feed.regions.atlas, knows: attributeCountry | attributeSubdivision, warnings: feed.report.Warnings()}, nil
}

type geofeed struct {
	name     string
	report   diag.Report
	line     int
	columns  [3]int // of the prefix, the country and the region
	regions  atlasBuilder
	entries  []labelledPrefix
	lines    map[netip.Prefix]int
	dropped  int
	firstBad error
}

func (f *geofeed) read(text string) error {
	if strings.TrimSpace(text) == "" {
		return errors.New("the geofeed is empty")
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\uFEFF", "").Replace(text)
	var fields []string
	for line := range strings.SplitSeq(text, "\n") {
		f.line++
		fields = splitRow(fields[:0], line)
		if !slices.ContainsFunc(fields, func(field string) bool { return field != "" }) ||
			len(f.entries) == 0 && f.readHeader(fields) {
			continue
		}
		if err := f.readEntry(fields); err != nil {
			f.drop(err)
		}
		if len(f.entries) > maxGeofeedEntries || f.dropped > maxGeofeedBadLines {
			return fmt.Errorf("more than the limit of %d entries or %d bad lines", maxGeofeedEntries, maxGeofeedBadLines)
		}
	}
	if len(f.entries) == 0 && f.dropped > 0 {
		return fmt.Errorf("not a geofeed: no line reads as prefix,country,region (%w)", f.firstBad)
	}
	if len(f.entries) == 0 {
		f.report.Warnf("%s: the geofeed has no entries", f.name)
	}
	return nil
}

func (f *geofeed) drop(err error) {
	if f.dropped++; f.dropped == 1 {
		f.firstBad = fmt.Errorf("line %d: %w", f.line, err)
	}
	f.warnf("%v; the line is ignored", err)
}

func (f *geofeed) warnf(format string, args ...any) {
	f.report.Warnf("%s:%d: %s", f.name, f.line, fmt.Sprintf(format, args...))
}

// splitRow appends the trimmed fields of one line. The separator is the first
// that occurs, which is safe because a prefix holds none. Each line stands
// alone, so a stray quote costs no other line.
func splitRow(fields []string, line string) []string {
	const mostFields = 32
	line, _, _ = strings.Cut(line, "#")
	at := strings.IndexAny(strings.TrimSpace(line), ",;|")
	separator := "\t"
	if at >= 0 && strings.Count(strings.TrimSpace(line)[:at], "\t") < 2 {
		separator = strings.TrimSpace(line)[at : at+1]
	} else if !strings.Contains(line, "\t") {
		return append(fields, strings.Fields(strings.Trim(line, `"`))...)
	}
	quoted := false
	for field := range strings.SplitSeq(line, separator) {
		if !quoted && len(fields) < mostFields {
			fields = append(fields, strings.TrimSpace(strings.Trim(strings.TrimSpace(field), `"'`)))
		}
		quoted = quoted != (strings.Count(field, `"`)%2 == 1)
	}
	return fields
}

var columnTitles = [3][]string{
	{"prefix", "ipprefix", "network", "cidr", "subnet", "ip", "iprange", "range"},
	{"country", "alpha2code", "countrycode", "alpha2", "cc"},
	{"region", "regioncode", "subdivision", "subdivisioncode", "state"},
}

// readHeader recognises a row of titles and takes the order of columns from it.
func (f *geofeed) readHeader(fields []string) bool {
	if strings.HasPrefix(fields[0], "sep=") {
		return true // a spreadsheet's note of its separator
	}
	if _, _, ok := geotext.ParsePrefix(fields[0]); ok {
		return false
	}
	bare := strings.NewReplacer("_", "", "-", "", " ", "")
	var columns [3]int
	for i, titles := range columnTitles {
		columns[i] = slices.IndexFunc(fields, func(field string) bool {
			return slices.Contains(titles, bare.Replace(strings.ToLower(field)))
		})
	}
	if !slices.Contains(columns[:], -1) {
		f.columns = columns
	}
	return columns[0] >= 0
}

func (f *geofeed) readEntry(fields []string) error {
	var values [3]string
	for i, column := range f.columns {
		if column < len(fields) {
			values[i] = fields[column]
		}
	}
	prefix, guess, ok := geotext.ParsePrefix(values[0])
	if !ok {
		return fmt.Errorf("%.60q is not an IP prefix", values[0])
	}
	place, err := f.readPlace(values[1], values[2])
	if err != nil {
		return err
	}
	if first, ok := f.lines[prefix]; ok {
		return fmt.Errorf("%s was already given on line %d", prefix, first)
	}
	if guess != geotext.Exact && guess != geotext.BareAddress {
		f.warnf("%.60q %s; read as %s", values[0], guess, prefix)
	}
	f.lines[prefix] = f.line
	f.entries = append(f.entries, labelledPrefix{prefix, f.regions.id(place)})
	return nil
}

func (f *geofeed) readPlace(countryText, regionText string) (Place, error) {
	country, ok := geotext.ParseCountry(countryText)
	if !ok && countryText != "" {
		return Place{}, fmt.Errorf("%.60q is not a two-letter country code", countryText)
	}
	if regionText == "" || country == nowhere {
		return Place{Country: cmp.Or(country, nowhere)}, nil
	}
	region, ok := geotext.ParseSubdivision(regionText, country)
	switch {
	case !ok:
		return Place{}, fmt.Errorf("%.60q is not a region code such as US-CA", regionText)
	case len(region) > len(regionText):
		f.warnf("the region %q lacks its country; read as %s", regionText, region)
	case country != "" && region[:2] != country:
		f.warnf("the region %s is not in the country %s", region, country)
	}
	return Place{Country: cmp.Or(country, region[:2]), Subdivisions: []string{region}}, nil
}
