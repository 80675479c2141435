package simulate

import (
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/diag"
)

func TestSpellingsOfOneDemand(t *testing.T) {
	for _, text := range []string{
		"time,rate\n0,1.5\n90,2000\n",
		"Cup final\r\n\r\n TIME , Rate ,\r\n0s, 1.5,\r\n,,\r\n1m30s,\"2e3\",\r\n",
		"sep=;\nrate;time\n1,5;18:00\n2000;18:01:30",
		"time\tnote\trate\r2027-03-14 23:59\t\t1.5\r# later\r2027-03-15T01:00:30+01:00\tx\t2000",
		"time,rate\n1800000000000,1.5\n1800000090000,2000\n",
	} {
		var report diag.Report
		rows := readRows("d.csv", []byte(text), &report)
		if report.Err() != nil || len(rows) != 2 || rows[0].rate != 1.5 || rows[1].rate != 2000 || rows[1].time-rows[0].time != 90 {
			t.Errorf("%q: got %+v, %v", text, rows, report.Err())
		}
	}
}

func TestFaultsInADemandFile(t *testing.T) {
	for text, wants := range map[string][]string{
		"":                                 {"d.csv: expected a header row"},
		"time,rate,rate\n":                 {`two columns named "rate"`},
		"time,rate\n0,\"1,200\"\n\n5,-1\n": {`d.csv:2: rate: "1,200" is ambiguous`, `d.csv:4: rate: "-1" is not`},
		"time;rate\n0;1.200\n":             {"ambiguous"},
		"time,rate\n0,1,5\n":               {"d.csv:2: the row has 3 cells"},
		"time,rate\n01/02/2027,NaN\n":      {"d.csv:2: time:", "d.csv:2: rate:"},
		"time,rate\n46000.75,1\n":          {"whole seconds"},
		"time,rate\n0,1\n2027-03-14,1\n":   {"a date in every row or in none"},
		"time,rate\n23:00,1\n00:00,1\n":    {"d.csv:3: time: not later than that of line 2"},
	} {
		var report diag.Report
		groupRows("d.csv", readRows("d.csv", []byte(text), &report), &report)
		for _, want := range wants {
			if err := report.Err(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", text, err, want)
			}
		}
	}
}

func FuzzReadRows(f *testing.F) {
	f.Add([]byte("time,rate,client\n0,1,192.0.2.0/24\n1:30,2.5,\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, r := range readRows("d.csv", data, &diag.Report{}) {
			if !(r.rate >= 0 && r.rate <= maxRate && r.time >= 0) {
				t.Errorf("accepted %+v", r)
			}
		}
	})
}
