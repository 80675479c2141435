package dnsfront

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
)

const (
	maxZoneFile    = 16 << 20
	maxZoneRecords = 200_000
	maxZoneData    = 32 << 20 // on the wire; $GENERATE makes much of little
	maxEntrySize   = 256 << 10
	maxTTL         = 1<<31 - 1 // RFC 2181, section 8
)

// record is a resource record and the place where it was written.
type record struct {
	dns.RR
	file string
	line int
}

func (r record) place() string {
	return fmt.Sprintf("%s:%d: %s %s", r.file, r.line, r.Header().Name, dns.Type(r.Header().Rrtype))
}

func readZoneFile(path, origin string, ttl uint32, report *diag.Report) []record {
	data, err := textfile.Read(path, maxZoneFile)
	if err == nil && len(bytes.TrimSpace(data)) == 0 {
		// Most likely it is being overwritten, and all its names would vanish.
		err = fmt.Errorf("%s: the file is empty; if that is meant, put a comment in it", path)
	}
	if err != nil {
		report.Add(err)
		return nil
	}
	return parseZone(path, unixLines(data), origin, ttl, report)
}

// parseZone gives miekg/dns one entry at a time, because its parser stops at
// the first fault and does not say on which line a good record stood.
func parseZone(file, text, origin string, ttl uint32, report *diag.Report) []record {
	reader := zoneReader{origin: origin, owner: origin, ttl: ttl}
	var records []record
	for line, entry := range entries(text) {
		parsed, err := reader.read(entry)
		if err != nil {
			report.Errorf("%s:%d: %v", file, line, err)
		}
		for _, rr := range parsed {
			records = append(records, record{rr, file, line})
		}
		if errors.Is(err, errZoneTooLarge) {
			return nil
		}
	}
	return records
}

func unixLines(data []byte) string {
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
}

// entries yields each record or directive with the number of its first line.
// Only parentheses carry one over the end of a line.
func entries(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		var number, first, start, end, depth int
		for line := range strings.Lines(text) {
			number++
			if depth <= 0 {
				first, start, depth = number, end, 0
			}
			end += len(line)
			depth += opened(line)
			if (depth <= 0 || end == len(text)) && !yield(first, text[start:end]) {
				return
			}
		}
	}
}

// characters yields what stands outside comments, and whether it is in quotes.
// An escaped character counts as quoted.
func characters(text string) iter.Seq2[rune, bool] {
	return func(yield func(rune, bool) bool) {
		var quoted, escaped, comment bool
		for _, c := range text {
			literal := quoted || escaped
			switch {
			case c == '\n':
				quoted, comment = false, false
			case c == '"' && !escaped && !comment:
				quoted = !quoted
			case c == ';' && !literal:
				comment = true
			}
			escaped = c == '\\' && !escaped && !comment
			if !comment && !yield(c, literal) {
				return
			}
		}
	}
}

// opened counts the parentheses that a line opens less those that it closes.
func opened(line string) (depth int) {
	for c, quoted := range characters(line) {
		if c == '(' && !quoted {
			depth++
		} else if c == ')' && !quoted {
			depth--
		}
	}
	return depth
}

// checkCharacters refuses what the parser would take byte for byte into a
// record that nobody meant.
func checkCharacters(entry string) error {
	for c, quoted := range characters(entry) {
		switch {
		case c == utf8.RuneError:
			return errors.New(`not UTF-8; save the file as UTF-8, or write such bytes as \DDD`)
		case unicode.IsControl(c) && c != '\t' && c != '\n', unicode.IsSpace(c) && c > unicode.MaxASCII && !quoted:
			return fmt.Errorf("holds the invisible character %U; remove it or make it a space", c)
		case c > unicode.MaxASCII && !quoted:
			return fmt.Errorf("%q is not ASCII; write a name in its xn-- form, and text in quotes", c)
		}
	}
	return nil
}

// zoneReader carries what one entry leaves to the next.
type zoneReader struct {
	origin, owner string
	ttl           uint32
	records, size int // made so far
}

var errZoneTooLarge = fmt.Errorf("more than the limit of %d records or of %d bytes in them", maxZoneRecords, maxZoneData)

func (z *zoneReader) read(entry string) ([]dns.RR, error) {
	trimmed := strings.TrimSpace(entry)
	switch {
	case trimmed == "" || trimmed[0] == ';':
		return nil, nil
	case len(entry) > maxEntrySize:
		return nil, fmt.Errorf("an entry is longer than the limit of %d bytes; is a parenthesis left open?", maxEntrySize)
	case trimmed[0] == '$':
		return z.readDirective(trimmed)
	case entry[0] == ' ' || entry[0] == '\t':
		entry = z.owner + entry
	}
	records, err := z.parse(entry)
	if err == nil && len(records) == 0 {
		err = errors.New("expected a type and its data")
	}
	if err != nil {
		return nil, err
	}
	z.owner = records[0].Header().Name
	return records, nil
}

func (z *zoneReader) readDirective(entry string) ([]dns.RR, error) {
	switch name := strings.ToUpper(strings.Fields(entry)[0]); name {
	case "$GENERATE":
		return z.parse(entry)
	case "$ORIGIN", "$TTL":
		// The parser shows the effect of a directive only on a record after it.
		probe, err := z.parse(entry + "\n@ TXT probe")
		if errors.Is(err, errZoneTooLarge) {
			return nil, err
		}
		if err != nil || len(probe) != 1 {
			return nil, fmt.Errorf("bad value for %s", name)
		}
		z.origin, z.ttl = probe[0].Header().Name, probe[0].Header().Ttl
		return nil, nil
	case "$INCLUDE":
		return nil, errors.New("$INCLUDE is not supported; put the records in this file")
	default:
		return nil, fmt.Errorf("unknown directive %.40q%s", name, diag.Suggest(name, []string{"$ORIGIN", "$TTL", "$GENERATE"}))
	}
}

func (z *zoneReader) parse(entry string) ([]dns.RR, error) {
	if err := checkCharacters(entry); err != nil {
		return nil, err
	}
	// The blank line makes a record without data an error. At the very end of its
	// input the parser would take it for a dynamic update.
	parser := dns.NewZoneParser(strings.NewReader(entry+"\n\n"), z.origin, "")
	parser.SetDefaultTTL(z.ttl)
	var records []dns.RR
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		records = append(records, rr)
		if z.records, z.size = z.records+1, z.size+dns.Len(rr); z.records > maxZoneRecords || z.size > maxZoneData {
			return nil, errZoneTooLarge
		}
	}
	if err := parser.Err(); err != nil {
		return nil, fmt.Errorf("cannot read `%.80s`: %s", strings.Join(strings.Fields(entry), " "), reword(err))
	}
	return records, nil
}

// rewordings put the parser's messages in the words of a zone's author. Its
// positions go, since they count from the start of the entry.
var rewordings = []struct {
	pattern *regexp.Regexp
	words   string
}{
	{regexp.MustCompile(`^dns: |(: "( |\\n|)")? at line: \d+:\d+$`), ""},
	{regexp.MustCompile(`^not a TTL`), "not a type, class or TTL"},
	{regexp.MustCompile(`^unexpected newline`), "the record has no data"},
	{regexp.MustCompile(`^bad ([A-Z0-9]+) [A-Z]\w*`), "bad $1 data"},
}

func reword(err error) string {
	text := err.Error()
	for _, r := range rewordings {
		text = r.pattern.ReplaceAllString(text, r.words)
	}
	return text
}
