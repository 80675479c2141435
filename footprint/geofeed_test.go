package footprint_test

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/ucdn/ucdn/footprint"
)

const cleanFeed = `198.51.100.77,CA,CA-ON,Ottawa,
198.51.100.0/24,CA,CA-QC,Montréal,H2X
198.51.100.128/26,,,,
198.51.100.192/27,ZZ,,,
2001:0DB8:0:0::/48,SE,,,
`

func savedAnotherWay() map[string]string {
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanFeed) }
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(cleanFeed)
	latin1, _ := charmap.Windows1252.NewEncoder().String(cleanFeed)
	return map[string]string{
		"clean":            cleanFeed,
		"BOM":              "\uFEFF" + cleanFeed,
		"UTF-16":           utf16,
		"Windows-1252":     latin1,
		"CRLF":             replace("\n", "\r\n"),
		"CR":               replace("\n", "\r"),
		"no final newline": strings.TrimSpace(cleanFeed),
		"blank rows":       replace("\n", "\n\n,,,,\n  \n"),
		"comments":         "# a feed; of ours\n" + replace("\n", " # note, with a comma\n"),
		"header":           "IP Prefix,Country,Region,City,ZIP\n" + cleanFeed,
		"other order":      "city,prefix,country,region\n" + "x," + strings.TrimSuffix(replace("\n", "\nx,"), "x,"),
		"lower case":       strings.ToLower(cleanFeed),
		"semicolons":       "sep=;\n" + replace(",", ";", "Ottawa", "Ottawa, ON"),
		"tabs":             replace(",", "\t", "Ottawa", "Ottawa, ON"),
		"pipes":            replace(",", "|"),
		"spaces":           replace(",", " , "),
		"quotes":           `"` + strings.TrimSuffix(replace(",", `","`, "\n", "\"\n\"", "Ottawa", "Ottawa, ON"), `"`),
		"fewer fields":     replace(",,,,", "", ",,,", ""),
		"more fields":      replace("\n", ",extra\n"),
		"stray quote":      replace("Ottawa", `"Ottawa`),
	}
}

func TestAGeofeedSavedAnotherWayReadsTheSame(t *testing.T) {
	for name, feed := range savedAnotherWay() {
		t.Run(name, func(t *testing.T) {
			geo := geofeed(t, feed)
			wantProblem(t, geo.Warnings(), "")
			wantPlaces(t, geo, map[string]string{
				"198.51.100.76": "ca ca-qc", "198.51.100.77": "ca ca-on", "198.51.100.78": "ca ca-qc", "198.51.100.128": "",
				"198.51.100.192": "", "198.51.100.224": "ca ca-qc", "198.51.101.0": "", "2001:db8::1": "se",
			})
		})
	}
}

func TestABadLineCostsOnlyItself(t *testing.T) {
	geo := geofeed(t, `192.0.2.9,US,US-NY
192.0.2.9/32,DE
192.0.2.0.24,US
192.0.2.65/27,US,TX
192.0.2.10,USA
192.0.2.11,US,New York
192.0.2.12,US,CA-QC
192.0.2.13,,JP-13
`)
	wantPlaces(t, geo, map[string]string{
		"192.0.2.9": "us us-ny", "192.0.2.64": "us us-tx", "192.0.2.10": "", "192.0.2.11": "", "192.0.2.12": "us ca-qc", "192.0.2.13": "jp jp-13",
	})
	want := []string{
		`feed.csv:2: 192.0.2.9/32 was already given on line 1; the line is ignored`,
		`feed.csv:3: "192.0.2.0.24" is not an IP prefix; the line is ignored`,
		`feed.csv:4: the region "TX" lacks its country; read as us-tx`,
		`feed.csv:4: "192.0.2.65/27" has host bits set; read as 192.0.2.64/27`,
		`feed.csv:5: "USA" is not a two-letter country code; the line is ignored`,
		`feed.csv:6: "New York" is not a region code such as US-CA; the line is ignored`,
		`feed.csv:7: the region ca-qc is not in the country us`,
	}
	if !slices.Equal(geo.Warnings(), want) {
		t.Errorf("warnings:\n%s", strings.Join(geo.Warnings(), "\n"))
	}
}

func TestWhatIsNoGeofeedIsRefused(t *testing.T) {
	for feed, want := range map[string]string{
		"":                              "feed.csv: the geofeed is empty",
		"<html>\n<p>Sign in</p></html>": `feed.csv: not a geofeed: no line reads as prefix,country,region (line 1: "<html>" is not an IP prefix)`,
		"192.0.2.0/24,US\n" + strings.Repeat("x\n", 100_001): "feed.csv: more than the limit of 2000000 entries or 100000 bad lines",
	} {
		if _, err := footprint.ParseGeofeed("feed.csv", []byte(feed)); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	wantProblem(t, geofeed(t, "# nothing yet\n").Warnings(), "the geofeed has no entries")
}

// FuzzGeofeed holds the sets of whatever parses against its own lookups.
func FuzzGeofeed(f *testing.F) {
	for _, feed := range savedAnotherWay() {
		f.Add([]byte(feed))
	}
	f.Add([]byte("0.0.0.0/0,US\n255.255.255.255,DE\n::/0,JP,13\n::ffff:10.0.0.0/104,GB\n10.1/16 FR\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		geo, err := footprint.ParseGeofeed("feed.csv", data)
		if err != nil {
			return
		}
		for country, set := range geo.Countries() {
			if country == "zz" || country != strings.ToLower(country) {
				t.Fatalf("the country %q was reported", country)
			}
			for _, addr := range borders(slices.Collect(set.Prefixes())) {
				if got := geo.Lookup(addr).Country; (got == country) != set.Contains(addr) {
					t.Fatalf("%s is in %q, but the set of %s is %s", addr, got, country, show(set))
				}
			}
		}
	})
}
