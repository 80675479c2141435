package demo

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/simdcdn"
)

const (
	zone     = "ucdn.example"
	host     = "video." + zone
	videoURI = "/live/match.m3u8"

	gigabit = 1_000_000_000
)

// country is a place where simulated viewers live.
type country struct {
	code     string
	viewers  float64 // arriving a second at the quietest time
	watching bool    // whether the match draws a crowd here
}

var countries = []country{
	{"gb", 25, true}, {"de", 20, true}, {"fr", 15, true},
	{"us", 35, false}, {"br", 15, false},
	{"jp", 20, false}, {"au", 10, false}, {"za", 8, false},
}

// Each country has a /20 of 198.18.0.0/15, which RFC 2544 sets aside for tests.
// The addresses appear only in headers: every packet stays on loopback.
const networksPerCountry = 16

func viewerAddress(countryIndex, network int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18, byte(countryIndex*networksPerCountry + network), 1})
}

func viewerIn(code string) netip.Addr {
	return viewerAddress(slices.IndexFunc(countries, func(c country) bool { return c.code == code }), 0)
}

// geofeed places the viewers, in the format of RFC 8805.
func geofeed() []byte {
	var feed []byte
	for i, c := range countries {
		prefix := netip.PrefixFrom(viewerAddress(i, 0), 20).Masked()
		feed = fmt.Appendf(feed, "%s,%s,,,\n", prefix, strings.ToUpper(c.code))
	}
	return feed
}

// partner is a simulated dCDN and its place in the router's config.
type partner struct {
	priority int
	spec     simdcdn.Spec
}

// Alpha has Europe and beta the Americas. Gamma has Asia and takes what the
// others shed. It reaches only half of South Africa; the rest falls back.
func partners() []partner {
	return []partner{
		{1, cdn("alpha", []string{"gb", "de", "fr"}, nil,
			simdcdn.Limit{ID: "europe-egress", Type: "egress", Soft: 2 * gigabit, Hard: 3 * gigabit})},
		{1, cdn("beta", []string{"us", "br"}, nil,
			simdcdn.Limit{ID: "americas-sessions", Type: "sessions", Soft: 450, Hard: 600})},
		{2, cdn("gamma", []string{"gb", "de", "fr", "us", "jp", "au"}, []string{"198.18.112.0/21"},
			simdcdn.Limit{ID: "global-requests", Type: "requests", Soft: 200, Hard: 260})},
	}
}

func cdn(name string, countries, prefixes []string, limits ...simdcdn.Limit) simdcdn.Spec {
	return simdcdn.Spec{
		Name: name, Countries: countries, Prefixes: prefixes, Limits: limits,
		Session: 4 * time.Second, Bitrate: 5e6, Granularity: 2 * time.Second, Latency: time.Second,
	}
}

const (
	matchPeriod = 40 * time.Second
	matchPeak   = 3.5 // times the quiet audience; enough to exceed alpha's hard limit

	crowdLength = 25 * time.Second
	crowdRamp   = 2 * time.Second
	crowdPeak   = 4.0
)

// arrivalRate is the viewers a second from a country. The match's audience
// swells and ebbs for ever; a flash crowd, sinceCrowd old, comes from everywhere.
func (c country) arrivalRate(elapsed, sinceCrowd time.Duration) float64 {
	factor := 1.0
	if c.watching {
		swell := math.Sin(math.Pi * elapsed.Seconds() / matchPeriod.Seconds())
		factor += (matchPeak - 1) * swell * swell
	}
	if sinceCrowd < crowdLength {
		factor += (crowdPeak - 1) * min(1, min(sinceCrowd, crowdLength-sinceCrowd).Seconds()/crowdRamp.Seconds())
	}
	return c.viewers * factor
}
