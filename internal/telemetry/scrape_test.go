package telemetry

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

const openMetrics = "application/openmetrics-text; version=1.0.0"

// A step is one scrape, ten seconds after the one before.
type step struct{ page, want string }

func scrapeInTurn(t *testing.T, selector config.ScrapedMetric, contentType string, steps ...step) {
	t.Helper()
	s := scraper{selectors: map[string]config.ScrapedMetric{"m": selector}}
	now, newest := time.Unix(2_000_000_000, 0), time.Time{}
	for _, step := range steps {
		now = now.Add(10 * time.Second)
		results, err := s.readPage(&fetch.Response{Header: http.Header{"Content-Type": {contentType}}, Body: []byte(step.page)}, []string{"m"}, now)
		r := results["m"].checked(newest, now)
		if err != nil {
			r = resultOf(err)
		}
		got := r.Error()
		if r.kind == kindOK {
			got, newest = fmt.Sprint(r.value), r.at
		}
		if !matches(got, step.want) {
			t.Errorf("%q: got %q, want %q", step.page, got, step.want)
		}
	}
}

func TestScrapedGauges(t *testing.T) {
	scrapeInTurn(t, config.ScrapedMetric{Name: "load", Labels: map[string]string{"pop": "west"}, Scale: 2}, "text/plain",
		step{"# TYPE load gauge\nload{pop=\"west\",n=\"a, b} c\"} 3\nload{pop=\"west\",n=\"2\",} 4e0\nload{pop=\"east\"} 100\nload_more{pop=\"west\"} 100\n", "14"},
		step{"\uFEFF\r\n  load{pop=\"west\"}\t1\r\n\r\nbroken{ line", "2"},
		step{`{"load",pop="west"} 5`, "10"},
		step{"load{pop=\"east\"} 1\n", "empty:"},
		step{"\n", "empty:"},
		step{"load{pop=\"west\"} NaN\n", "NaN:"},
		step{"load{pop=\"west\",n=\"1\"} 9\nload{pop=\"west\",n=\"2\"} -1\n", "negative:"},
		step{"other 1\n\nload{pop=\"west\"} many\n", "malformed: line 3:"},
		step{"<html>", "malformed:"},
	)
}

func TestScrapedCountersBecomeRates(t *testing.T) {
	page := func(a, b int) string {
		return fmt.Sprintf("# TYPE sent counter\nsent{n=\"a\"} %d\nsent{n=\"b\"} %d\n", a, b)
	}
	scrapeInTurn(t, config.ScrapedMetric{Name: "sent", Scale: 8}, "text/plain",
		step{page(1000, 5000), "first scrape:"},
		step{page(1100, 5200), "240"},
		step{page(1100, 5200), "0"},
		step{page(1200, 50), "120"},                             // b restarted
		step{page(1300, 50) + "sent{n=\"c\"} 1000000\n", "80"},  // c brings its past along
		step{"# TYPE sent counter\nsent{n=\"a\"} 1400\n", "80"}, // b and c have gone
	)
}

func TestWhatCountsAsACounter(t *testing.T) {
	for _, c := range []struct{ name, forced, header, second string }{
		{"a_total", "", "", "1"},
		{"a_total", "", "# TYPE a_total gauge\n", "20"},
		{"a_total", "gauge", "# TYPE a_total counter\n", "20"},
		{"a", "", "", "20"},
		{"a", "counter", "", "1"},
		{"a_sum", "", "# TYPE a histogram\n", "1"},
	} {
		first := map[string]string{"1": "first scrape:", "20": "10"}[c.second]
		scrapeInTurn(t, config.ScrapedMetric{Name: c.name, Type: c.forced}, "", step{c.header + c.name + " 10\n", first}, step{c.header + c.name + " 20\n", c.second})
	}
}

func TestOpenMetrics(t *testing.T) {
	page := func(value int, at float64) string {
		return fmt.Sprintf("# TYPE sent_bytes counter\n# UNIT sent_bytes bytes\nsent_bytes_total{p=\"a \\\" # b\"} %d %f # {trace=\"x\"} 1 5\nsent_bytes_created 1\n# EOF\n", value, at)
	}
	scrapeInTurn(t, config.ScrapedMetric{Name: "sent_bytes_total"}, openMetrics,
		step{page(100, 1_999_999_000), "first scrape:"},
		step{page(150, 1_999_999_002.5), "20"},
		step{page(150, 1_999_999_002.5), "repeated:"},
		step{page(250, 1_999_999_012.5), "10"},
		step{"sent_bytes_total 300\n", "partial:"},
	)
}

func FuzzReaders(f *testing.F) {
	for _, seed := range []string{`{"m": 1, "at": 1700000000}`, "m{a=\"b\"} 1 1700000000000\n", "# TYPE m counter\nm 1 2.5 # {a=\"b\"} 1\n# EOF\n",
		`{"status": "success", "data": {"resultType": "vector", "result": [{"value": [1, "2"]}]}}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		response := &fetch.Response{Status: http.StatusOK, Body: body}
		fromJSON, _ := readJSON(body, config.JSONLayout{Timestamp: "/at"}, []string{"m"})
		scraped, _ := new(scraper).readPage(response, []string{"m"}, time.Now())
		for _, r := range []result{fromJSON["m"], scraped["m"], readAnswer(response)} {
			if r = r.checked(time.Time{}, time.Now()); r.kind == kindOK && checkValue(r.value).kind != kindOK {
				t.Fatalf("accepted %v", r.value)
			}
		}
	})
}
