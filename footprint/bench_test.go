package footprint_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/ucdn/ucdn/footprint"
)

// fullSizeDatabases returns the files that UCDN_BENCH_MMDB lists, as PATH would.
func fullSizeDatabases(b *testing.B) []string {
	paths := filepath.SplitList(os.Getenv("UCDN_BENCH_MMDB"))
	if len(paths) == 0 {
		b.Skip("set UCDN_BENCH_MMDB to a full-size database")
	}
	return paths
}

func liveMiB() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

func BenchmarkOpenGeo(b *testing.B) {
	paths, before := fullSizeDatabases(b), liveMiB()
	var geo *footprint.Geo
	b.ReportAllocs()
	for b.Loop() {
		geo = open(b, paths...)
	}
	b.ReportMetric(liveMiB()-before, "MiB-kept")
	runtime.KeepAlive(geo)
}

func BenchmarkResolveEveryCountry(b *testing.B) {
	geo := open(b, fullSizeDatabases(b)...)
	for name, write := range map[string]func(country string) string{
		"countrycode": func(country string) string { return object("countrycode", country) },
		"expr": func(country string) string {
			return object("expr", fmt.Sprintf("ep.country == '%s' and not ep.ipv4addr ipmatch '192.0.2.0/24'", country))
		},
	} {
		var lists [][]footprint.Footprint
		for country := range geo.Countries() {
			lists = append(lists, list(b, write(country)))
		}
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				var resolver footprint.Resolver
				for _, footprints := range lists {
					if resolver.Resolve(footprints, footprint.Context{Geo: geo}).Sure.Empty() {
						b.Fatalf("%v matches nobody", footprints)
					}
				}
			}
			b.ReportMetric(float64(len(lists)), "countries")
		})
	}
}
