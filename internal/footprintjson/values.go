package footprintjson

import (
	"bytes"
	"strings"
	"unsafe"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotext"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

const otherFamily geotext.Guess = "is of the other address family"

func (d *Decoder) cidrs(values jsondoc.Node, ipv4 bool) footprint.Prefixes {
	var prefixes footprint.Prefixes
	if count := min(bytes.Count(values.Raw(), []byte("/")), maxPrefixes); ipv4 {
		prefixes.Grow(count, 0)
	} else {
		prefixes.Grow(0, count)
	}
	guesses := guessTally{}
	for item := range values.Items() {
		if !d.admit(item, &d.prefixes, maxPrefixes, "prefixes") {
			break
		}
		raw := item.Bytes()
		if len(raw) == 0 {
			continue
		}
		// The text is not kept, so it need not be copied: a map has millions.
		prefix, guess, ok := geotext.ParsePrefix(unsafe.String(&raw[0], len(raw)))
		if !ok {
			item.Errorf("%.60q is not a prefix such as 192.0.2.0/24 or 2001:db8::/32", string(raw))
			continue
		}
		if guess == geotext.Exact && prefix.Addr().Is4() != ipv4 {
			guess = otherFamily
		}
		if guess != geotext.Exact && guesses.count(guess) {
			item.Warnf("%.60q %s; read as %s", string(raw), guess, prefix)
		}
		prefixes.Add(prefix)
	}
	if unlisted := guesses.unlisted(); unlisted > 0 {
		values.Warnf("%d more prefixes were read in the same ways", unlisted)
	}
	return prefixes
}

// guessTally keeps a habit of spelling from filling the report.
type guessTally map[geotext.Guess]int

const listedPerGuess = 5

// count reports whether this guess is still worth a warning of its own.
func (t guessTally) count(guess geotext.Guess) bool {
	t[guess]++
	return t[guess] <= listedPerGuess
}

func (t guessTally) unlisted() int {
	total := 0
	for _, count := range t {
		total += max(0, count-listedPerGuess)
	}
	return total
}

func (d *Decoder) programs(values jsondoc.Node) []*mel.Program {
	var programs []*mel.Program
	for item := range values.Items() {
		if !d.admit(item, &d.expressions, maxExpressions, "expressions") {
			break
		}
		source := item.Text()
		if source == "" {
			continue
		}
		program, err := mel.Compile(source)
		if err != nil {
			item.Errorf("%v", err)
			continue
		}
		for _, warning := range program.Warnings() {
			item.Warnf("%s", warning)
		}
		programs = append(programs, program)
	}
	return programs
}

func (d *Decoder) texts(values jsondoc.Node, footprintType string) []string {
	read := decodeURI
	switch footprintType {
	case footprint.TypeASN:
		read = decodeASN
	case footprint.TypeCountry:
		read = decodeCountry
	case footprint.TypeSubdivision:
		read = decodeSubdivision
	}
	var texts []string
	for item := range values.Items() {
		if !d.admit(item, &d.values, maxValues, "footprint values") {
			break
		}
		if len(item.Bytes()) == 0 {
			continue
		}
		if text := read(item); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

func decodeASN(item jsondoc.Node) string {
	number, qualifier, qualified := strings.Cut(item.Text(), ":")
	asn, ok := geotext.ParseASN(number)
	if !ok && item.Kind() == jsondoc.Number {
		value := item.Float() // 6.4496e4
		asn = uint32(value)
		ok = float64(asn) == value
	}
	if !ok || qualified && qualifier == "" {
		item.Errorf("%.60q is not an AS number such as as64496", item.Text())
		return ""
	}
	if qualified {
		item.Warnf("%.60q has no defined meaning; read as %s", item.Text(), geotext.FormatASN(asn))
	}
	return geotext.FormatASN(asn)
}

func decodeCountry(item jsondoc.Node) string {
	code, ok := geotext.ParseCountry(item.Text())
	if !ok {
		item.Errorf("%.60q is not a two-letter country code such as us", item.Text())
	}
	if code == "uk" {
		item.Warnf(`"uk" is not an ISO 3166-1 code; read as gb`)
		return "gb"
	}
	return code
}

func decodeSubdivision(item jsondoc.Node) string {
	code, ok := geotext.ParseSubdivision(item.Text(), "")
	if !ok {
		item.Errorf("%.60q is not a subdivision code with its country, such as us-ny", item.Text())
	}
	return code
}
