package router_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/router"
)

// located is a prefix of the real country map, with a number for its country.
type located struct {
	prefix  netip.Prefix
	country int
}

// countryMap reads one family of Debian's tor-geoipdb, down to /24 or /48.
func countryMap(b *testing.B, ipv6 bool) (prefixes []located) {
	path, longest := "/usr/share/tor/geoip", 24
	if ipv6 {
		path, longest = path+"6", 48
	}
	text, err := os.ReadFile(path)
	if err != nil {
		b.Skip("needs Debian's tor-geoipdb: ", err)
	}
	countries := map[string]int{}
	for line := range strings.Lines(string(text)) {
		fields := strings.Split(strings.TrimSpace(line), ",")
		if len(fields) != 3 || line[0] == '#' {
			continue
		}
		if _, known := countries[fields[2]]; !known {
			countries[fields[2]] = len(countries)
		}
		for _, prefix := range rangePrefixes(fields[0], fields[1], ipv6) {
			if prefix.Bits() <= longest {
				prefixes = append(prefixes, located{prefix, countries[fields[2]]})
			}
		}
	}
	return prefixes
}

func rangePrefixes(from, to string, ipv6 bool) (prefixes []netip.Prefix) {
	first, end, size := new(big.Int), new(big.Int), 4
	if ipv6 {
		size = 16
		first.SetBytes(netip.MustParseAddr(from).AsSlice())
		end.SetBytes(netip.MustParseAddr(to).AsSlice())
	} else {
		first.SetString(from, 10)
		end.SetString(to, 10)
	}
	for end.Add(end, big.NewInt(1)); first.Cmp(end) < 0; {
		hostBits := min(int(first.TrailingZeroBits()), new(big.Int).Sub(end, first).BitLen()-1)
		addr, _ := netip.AddrFromSlice(first.FillBytes(make([]byte, size)))
		prefixes = append(prefixes, netip.PrefixFrom(addr, 8*size-hostBits))
		first.Add(first, new(big.Int).Lsh(big.NewInt(1), uint(hostBits)))
	}
	return prefixes
}

// dealt gives each country to one dCDN, which also has a limit that is checked.
func dealt(prefixes []located, dcdns, services int) (config router.Config) {
	lists := make([]footprint.Prefixes, dcdns)
	for _, p := range prefixes {
		lists[p.country%dcdns].Add(p.prefix)
	}
	kind := footprint.TypeIPv4CIDR
	if prefixes[0].prefix.Addr().Is6() {
		kind = footprint.TypeIPv6CIDR
	}
	for i, list := range lists {
		edge := &fci.Target{Host: fmt.Sprintf("edge.d%d.example", i)}
		config.DCDNs = append(config.DCDNs, router.DCDN{Name: fmt.Sprint("d", i), Weight: 1, Advertisement: &fci.Advertisement{Capabilities: []fci.Capability{
			{Type: fci.TypeRedirectTarget, Target: &fci.RedirectTarget{DNS: edge, HTTP: edge}, Footprints: []footprint.Footprint{{Type: kind, Prefixes: list}}},
			{Type: fci.TypeCapacityLimits, Limits: []fci.Limit{{Limit: capacity.Limit{ID: "l", Type: "requests", Hard: 1e12, Soft: 1e11, Current: new(1.0)}}}},
		}}})
	}
	for i := range services {
		service := video()
		service.Name, service.Hosts = fmt.Sprint("s", i), []string{fmt.Sprintf("video%05d.ucdn.example", i)}
		config.Services = append(config.Services, service)
	}
	return config
}

const workloadSize = 1 << 17

// workload is random clients from random prefixes, each asking for a random
// service. It is packed, so that reading it does not push the table out of the cache.
type workload struct {
	table              *router.Table
	clients            []byte
	services           []uint16
	hosts              string // a copy, as from a packet: comparing a string with itself costs nothing
	addrSize, hostSize int
}

func newWorkload(b *testing.B, prefixes []located, dcdns, services int) workload {
	config, random := dealt(prefixes, dcdns, services), rand.New(rand.NewPCG(1, 1))
	w := workload{table: compileConfig(b, config), addrSize: prefixes[0].prefix.Addr().BitLen() / 8, hostSize: len(config.Services[0].Hosts[0])}
	hosts := []string{""}
	for _, service := range config.Services {
		hosts = append(hosts, service.Hosts[0])
	}
	w.hosts = strings.Clone(strings.Join(hosts, ""))
	for range workloadSize {
		prefix := prefixes[random.IntN(len(prefixes))].prefix
		octets := prefix.Addr().AsSlice()
		for bit := prefix.Bits(); bit < 8*len(octets); bit++ {
			octets[bit/8] |= byte(random.IntN(2)) << (7 - bit%8)
		}
		w.clients, w.services = append(w.clients, octets...), append(w.services, uint16(random.IntN(services)))
	}
	return w
}

func (w *workload) route(b *testing.B, r *router.Request, i int) {
	i %= workloadSize
	r.Client, _ = netip.AddrFromSlice(w.clients[i*w.addrSize:][:w.addrSize])
	r.Host = w.hosts[int(w.services[i])*w.hostSize:][:w.hostSize]
	if w.table.Route(r).Outcome != router.Delegated {
		b.Errorf("%s was not delegated", r.Client)
	}
}

func BenchmarkRoute(b *testing.B) {
	for _, family := range []string{"ipv4", "ipv6"} {
		prefixes := countryMap(b, family == "ipv6")
		for _, size := range [][2]int{{8, 1}, {100, 10000}} {
			w := newWorkload(b, prefixes, size[0], size[1])
			b.Run(fmt.Sprintf("%s/dcdns=%d/services=%d", family, size[0], size[1]), func(b *testing.B) {
				b.ReportAllocs()
				r := router.Request{Mode: router.DNS, Lane: 1}

				for i := 0; b.Loop(); i++ {
					w.route(b, &r, i)
				}
				b.ReportMetric(float64(len(prefixes)), "prefixes")
			})
		}
	}
}

// BenchmarkRouteParallel is for -cpu 1,2,…: the time per request should fall in proportion.
func BenchmarkRouteParallel(b *testing.B) {
	w := newWorkload(b, countryMap(b, false), 8, 1)
	var lanes atomic.Int64
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		r := router.Request{Mode: router.DNS, Lane: int(lanes.Add(1))}
		for i := r.Lane * 9973; pb.Next(); i++ {
			w.route(b, &r, i)
		}
	})
}

// BenchmarkCompile goes from the advertisements' JSON to a table. The prefixes
// are random /24s, since the real map has no version ten times its size.
func BenchmarkCompile(b *testing.B) {
	for _, count := range []int{300_000, 3_000_000} {
		random, lists := rand.New(rand.NewPCG(1, 1)), make([][]string, 8)
		for i := range count {
			network, owner := i*(14_000_000/count)+1<<16, random.IntN(len(lists))
			lists[owner] = append(lists[owner], fmt.Sprintf("%d.%d.%d.0/24", network>>16, network>>8&255, network&255))
		}
		var documents []string
		for _, list := range lists {
			documents = append(documents, target("edge.example", v4(list...)))
		}
		b.Run(fmt.Sprint("prefixes=", count), func(b *testing.B) {
			b.ReportAllocs()
			before := liveHeap()
			var table *router.Table
			for b.Loop() {
				var dcdns []router.DCDN
				for i, document := range documents {
					dcdns = append(dcdns, dcdn(b, fmt.Sprint("d", i), 1, document))
				}
				table = compile(b, dcdns...)
			}
			b.ReportMetric((liveHeap()-before)/(1<<20), "live-MiB")
			runtime.KeepAlive(table)
		})
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
