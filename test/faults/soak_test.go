package faults

import (
	"flag"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/testkit"
)

var soak = flag.Duration("soak", 10*time.Minute, "how long BenchmarkSoak runs")

// BenchmarkSoak keeps the load on while advertisements, limits, the database and
// the config keep changing, and compares the last third of the run with the first.
func BenchmarkSoak(b *testing.B) {
	w := newWorld(b)
	r := w.start(b, testkit.Binary(b))
	traffic := startLoad(b, r)
	samples := map[string][]float64{"go_goroutines": nil, "process_open_fds": nil, "process_resident_memory_bytes": nil, "go_memstats_next_gc_bytes": nil}
	round := 0
	for end := time.Now().Add(*soak); time.Now().Before(end); {
		for _, handler := range misbehaviours {
			round++
			w.misbehave(b, handler, round)
			w.overwrite(b, database(b, round))
			r.Reload()
			traffic.flow(b)
			page := testkit.Curl(b, "http://"+r.Admin+"/metrics")
			for name := range samples {
				value, _ := strconv.ParseFloat(regexp.MustCompile(`(?m)^` + name + ` (.*)`).FindStringSubmatch(page)[1], 64)
				samples[name] = append(samples[name], value)
			}
		}
	}
	traffic.stop()
	b.Logf("%d answers over %d rounds of faults and reloads", traffic.answered.Load(), round)
	for name, values := range samples {
		third := len(values) / 3
		first, middle, last := median(values[:third]), median(values[third:2*third]), median(values[2*third:])
		if b.Logf("%s by thirds: %.0f, %.0f, %.0f", name, first, middle, last); last > 1.2*first {
			b.Errorf("%s grows", name)
		}
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
