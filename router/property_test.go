package router_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/refmatch"
	"github.com/ucdn/ucdn/router"
)

// Random footprints lie in these blocks of 64 cells, so every cell can be checked.
// They take in both ends of each family and the middle of an IPv6 address.
var blocks = []string{"0.0.0.0/26", "81.2.64.0/18", "255.255.255.192/26", "2a00:1::/61", "2a00:2::/42", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffc0/122"}

const cellBits = 6

func cell(block netip.Prefix, n int) netip.Addr {
	octets := block.Addr().AsSlice()
	for i := range cellBits {
		bit := block.Bits() + i
		octets[bit/8] |= byte(n>>(cellBits-1-i)&1) << (7 - bit%8)
	}
	addr, _ := netip.AddrFromSlice(octets)
	return addr
}

func randomPrefix(random *rand.Rand, from []string) string {
	block := netip.MustParsePrefix(from[random.IntN(len(from))])
	return netip.PrefixFrom(cell(block, random.IntN(64)), block.Bits()+random.IntN(cellBits+1)).Masked().String()
}

func randomFootprint(random *rand.Rand, kinds int) string {
	prefixes := func(from []string) (list []string) {
		for range 1 + random.IntN(6) {
			list = append(list, randomPrefix(random, from))
		}
		return list
	}
	switch random.IntN(kinds) {
	case 0, 1:
		return v4(prefixes(blocks[:3])...)
	case 2, 3:
		return on("ipv6cidr", prefixes(blocks[3:])...)
	case 4:
		return on("countrycode", []string{"se", "fi"}[random.IntN(2)])
	case 5:
		return on("asn", fmt.Sprint("as", 64500+random.IntN(2)))
	case 6:
		return on("expr", fmt.Sprintf("ep.subdivision == 'se-ab' and not ep.ipv4addr ipmatch '%s'", randomPrefix(random, blocks[1:2])))
	}
	return fmt.Sprintf(`{"footprint-type": "footprintunion", "footprint-value": [%s, %s]}`, randomFootprint(random, 7), randomFootprint(random, 7))
}

func randomDCDN(t *testing.T, random *rand.Rand, number int) router.DCDN {
	var capabilities []string
	for i := range 1 + random.IntN(7) {
		var footprints []string
		for range []int{0, 1, 1, 1, 1, 1, 2, 2}[random.IntN(8)] {
			footprints = append(footprints, randomFootprint(random, 9))
		}
		switch random.IntN(8) {
		case 0:
			capabilities = append(capabilities, capability("RedirectTarget", "{}", footprints...))
		case 1:
			capabilities = append(capabilities, capability("RedirectionMode", `{"redirection-modes": ["DNS-I"]}`, footprints...))
		case 2, 3:
			capabilities = append(capabilities, limit(fmt.Sprint("l", i), 100*random.IntN(2), footprints...))
		default:
			capabilities = append(capabilities, target(fmt.Sprintf("t%d.d%d.example", random.IntN(3), number), footprints...))
		}
	}
	return dcdn(t, fmt.Sprint("d", number), number, capabilities...)
}

// reference is the rules of candidacy as a list and a loop, over cidranger.
type reference []referenceDCDN

type referenceDCDN struct {
	capabilities []fci.Capability
	matchers     []*refmatch.Matcher
}

// route returns the target, a description of all candidates, and whether one was passed over as full.
func (ref reference) route(client netip.Addr) (chosen, candidates string, shed bool) {
	for _, d := range ref {
		var host, limits string
		bestRank, full, needsMode, hasMode := -1, false, false, false
		for i, c := range d.capabilities {
			needsMode = needsMode || c.Type == fci.TypeRedirectionMode
			switch rank := d.matchers[i].Rank(client); {
			case rank < 0:
			case c.Type == fci.TypeRedirectionMode:
				hasMode = true
			case c.Type == fci.TypeCapacityLimits:
				limits, full = limits+c.Limits[0].ID, full || *c.Limits[0].Current >= c.Limits[0].Hard
			case rank >= bestRank:
				if bestRank, host = rank, ""; c.Target.DNS != nil {
					host = c.Target.DNS.Host
				}
			}
		}
		if host == "" || needsMode && !hasMode {
			continue
		}
		candidates += host + limits + " "
		if chosen == "" && full {
			shed = true
		} else if chosen == "" {
			chosen = host
		}
	}
	if chosen == "" {
		chosen = ownEdge
	}
	return chosen, candidates, shed
}

// probes returns an address in every cell, and in every part of the space between the blocks.
func probes() (addrs []netip.Addr) {
	for _, text := range blocks {
		block := netip.MustParsePrefix(text)
		for n := range 1 << cellBits {
			addrs = append(addrs, cell(block, n))
		}
		for bit := range block.Bits() {
			octets := block.Addr().AsSlice()
			octets[bit/8] ^= 0x80 >> (bit % 8)
			addr, _ := netip.AddrFromSlice(octets)
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func TestTableAgreesWithTheReferenceMatcher(t *testing.T) {
	geo, err := footprint.OpenGeo(geotest.Write(t, map[string]footprint.Place{
		"81.2.64.0/20": {Country: "se", Subdivisions: []string{"se-ab"}, ASN: 64500}, "81.2.80.0/23": {Country: "se", ASN: 64501},
		"81.2.99.0/24": {Country: "fi"}, "2a00:2::/44": {Country: "fi", ASN: 64500},
	}))
	if err != nil {
		t.Fatal(err)
	}
	clients, delegated, shedding := probes(), 0, 0
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		config := router.Config{Geo: geo, Services: []router.Service{video(), {Name: "all", Hosts: []string{"all.example"}}}}
		var ref reference
		for number := range 2 + random.IntN(4) {
			d := randomDCDN(t, random, number)
			if config.DCDNs = append(config.DCDNs, d); number == 1 {
				continue // its footprints must not show in this service's scopes
			}
			config.Services[0].DCDNs = append(config.Services[0].DCDNs, d.Name)
			entry := referenceDCDN{capabilities: d.Advertisement.Capabilities}
			for _, c := range entry.capabilities {
				entry.matchers = append(entry.matchers, refmatch.New(c.Footprints, footprint.Context{Geo: geo}))
			}
			ref = append(ref, entry)
		}
		slices.Reverse(config.DCDNs)
		table, candidates := compileConfig(t, config), make([]string, len(clients))
		for i, client := range clients {
			_, candidates[i], _ = ref.route(client)
		}
		uniform := func(prefix netip.Prefix, want string) bool {
			for i, client := range clients {
				if prefix.Contains(client) && candidates[i] != want {
					return false
				}
			}
			return true
		}
		for _, client := range clients {
			want, own, shed := ref.route(client)
			d := table.Route(request(client.String(), router.DNS))
			if d.Target.Host != want {
				t.Fatalf("seed %d: %s goes to %s, want %s", seed, client, d.Target.Host, want)
			}
			if !uniform(netip.PrefixFrom(client, d.Scope), own) {
				t.Fatalf("seed %d: %s/%d holds clients with other candidates", seed, client, d.Scope)
			}
			if !shed && d.Scope > 0 && uniform(netip.PrefixFrom(client, d.Scope-1), own) {
				t.Fatalf("seed %d: %s/%d is not the widest true scope", seed, client, d.Scope)
			}
			if strings.HasPrefix(want, "t") {
				delegated++
			}
			if shed {
				shedding++
			}
		}
	}
	if total := 60 * len(clients); delegated < total/5 || delegated > total*4/5 || shedding < total/100 {
		t.Errorf("the cases are too alike: of %d, %d are delegated and %d shed", total, delegated, shedding)
	}
}
