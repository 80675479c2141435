package simulate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/router"
)

// The built-in scenarios are one day at a dCDN with room for this many sessions.
const (
	hardSessions = 5000
	softFraction = 0.8
	crowdSize    = 3 // times the hard limit
	scenarioHost = "video.ucdn.example"
	pollInterval = 5 * time.Second
	// DefaultBitrate is the usual Viewers.Bitrate.
	DefaultBitrate = 4e6
	// DefaultLearn is the usual Setup.Learn.
	DefaultLearn = 4 * time.Hour
)

// Scenario describes a built-in scenario.
type Scenario struct{ Name, About string }

// Scenarios lists the built-in scenarios, the default first.
var Scenarios = []Scenario{
	{"crowd", "a daily curve; from 18:00 to 22:00, three times the hard limit"},
	{"cold-start", "a router that has learned nothing starts as the crowd arrives"},
	{"cost-doubles", "the cost of a session doubles in the middle of the crowd"},
	{"background", "a third of the usage before the crowd is not ours"},
	{"resolvers", "over DNS, with ten resolvers sending half of all queries"},
	{"spill", "a second dCDN of the same size takes what the first sheds"},
}

// Conditions are what can be varied in a built-in scenario.
type Conditions struct {
	Latency, Granularity time.Duration
	Viewers              Viewers
	Noise                float64
	NoSoft               bool
	Learn                time.Duration
	// Day is the length of the daily curve; 0 is 24 hours.
	Day time.Duration
}

func (c Conditions) hour(n float64) time.Duration {
	if c.Day == 0 {
		return time.Duration(n * float64(time.Hour))
	}
	return time.Duration(n * float64(c.Day) / 24)
}

// Calm is the time before the crowd, in which demand stays under 0.9 x soft.
func (c Conditions) Calm() Span { return Span{0, c.hour(18)} }

// Settled is the second half of the crowd.
func (c Conditions) Settled() Span { return Span{c.hour(20), c.hour(22)} }

// sessions is the demand at a time of day. The curve runs from 0.12 to 0.88 of
// the soft limit, and is at half of it when the crowd arrives.
func (c Conditions) sessions(second float64) float64 {
	const soft = softFraction * hardSessions
	hour := second / c.hour(1).Seconds()
	demand := soft * (0.5 - 0.38*math.Cos(2*math.Pi*hour/24))
	if hour >= 18 && hour < 22 {
		demand += crowdSize*hardSessions - soft/2
	}
	return demand
}

// Setup builds the named scenario.
func (c Conditions) Setup(name string) (Setup, error) {
	s := Setup{
		Title: name + ": " + c.String(), Viewers: c.Viewers, Noise: c.Noise, Learn: c.Learn, Duration: c.hour(24),
		Polls: map[Source]time.Duration{{"alpha", "edge"}: pollInterval, {"beta", "edge"}: pollInterval},
		Router: router.Config{
			Services: []router.Service{{Name: "video", Hosts: []string{scenarioHost}, Fallback: &fci.Target{Host: "own.ucdn.example"}}},
			DCDNs:    []router.DCDN{c.dcdn("alpha", 1)},
		},
	}
	stream := Stream{Request: NewRequest(scenarioHost, "/", router.HTTP), Clients: SampleClients(footprint.All(), 100)}
	sessions := c.sessions
	switch name {
	case "crowd":
	case "cold-start":
		s.Learn, s.Duration = 0, c.hour(6)
		sessions = func(second float64) float64 { return c.sessions(second + c.hour(18).Seconds()) }
	case "cost-doubles":
		s.Viewers.DoubleAt = c.hour(20)
	case "background":
		s.Foreign = softFraction * hardSessions / 2 / 3
		sessions = func(second float64) float64 { return max(c.sessions(second)-s.Foreign, s.Foreign/4) }
	case "resolvers":
		stream.Request = NewRequest(scenarioHost, "", router.DNS)
		stream.Clients = append(stream.Clients, slices.Repeat(stream.Clients[:10], 8)...)
	case "spill":
		s.Router.DCDNs = append(s.Router.DCDNs, c.dcdn("beta", 2))
		s.Router.DCDNs[0].Advertisement.Capabilities[0].Target.Hosts = []string{scenarioHost}
		s.Router.Services[0].Hosts = []string{scenarioHost, "other.ucdn.example"}
		s.Streams = []Stream{{ // only beta serves this, and so has traffic to learn from
			Request: NewRequest("other.ucdn.example", "/", router.HTTP), Clients: stream.Clients,
			Rate: func(float64) float64 { return hardSessions / 4 / c.Viewers.Session.Seconds() },
		}}
	default:
		return Setup{}, unknownScenario(name)
	}
	stream.Rate = func(second float64) float64 { return sessions(second) / c.Viewers.Session.Seconds() }
	s.Streams = append(s.Streams, stream)
	return s, nil
}

func unknownScenario(name string) error {
	var names []string
	for _, s := range Scenarios {
		names = append(names, s.Name)
	}
	return fmt.Errorf("no scenario is named %q%s", name, diag.Suggest(name, names))
}

func (c Conditions) String() string {
	return fmt.Sprintf("latency %g s, granularity %g s, sessions %s, noise ±%.3g%%",
		c.Latency.Seconds(), c.Granularity.Seconds(), c.Viewers.lengths(), 100*c.Noise)
}

func (v Viewers) lengths() string {
	if v.Exponential {
		return fmt.Sprintf("%g s exponential", v.Session.Seconds())
	}
	return fmt.Sprintf("%g s fixed", v.Session.Seconds())
}

func (c Conditions) dcdn(name string, priority int) router.DCDN {
	limit := capacity.Limit{
		ID: "egress", Type: "egress", Hard: hardSessions * c.Viewers.Bitrate,
		Source: "edge", Metric: "egress", Latency: c.Latency, Granularity: c.Granularity,
	}
	if limit.Soft = softFraction * limit.Hard; c.NoSoft {
		limit.Soft = limit.Hard
	}
	edge := &fci.Target{Host: "edge." + name + ".example"}
	return router.DCDN{Name: name, Priority: priority, Weight: 1, Advertisement: &fci.Advertisement{Capabilities: []fci.Capability{
		{Type: fci.TypeRedirectTarget, Target: &fci.RedirectTarget{DNS: edge, HTTP: edge}},
		{Type: fci.TypeCapacityLimits, Limits: []fci.Limit{{Limit: limit}}},
	}}}
}

// NewRequest returns a viewer's request, without its client.
func NewRequest(host, uri string, mode router.Mode) router.Request {
	if mode == router.DNS {
		return router.Request{Mode: mode, Host: host}
	}
	return router.Request{Host: host, Method: "GET", URI: uri, Secure: true}
}

// SampleClients draws addresses from a set, each of its prefixes being equally
// likely. It always draws the same ones.
func SampleClients(set *footprint.Set, count int) []netip.Addr {
	prefixes := slices.Collect(set.Prefixes())
	if len(prefixes) == 0 {
		return nil
	}
	rng := rand.New(rand.NewPCG(1, 1))
	clients := make([]netip.Addr, count)
	for i := range clients {
		prefix := prefixes[rng.IntN(len(prefixes))]
		address := prefix.Addr().AsSlice()
		for bit := prefix.Bits(); bit < 8*len(address); bit++ {
			address[bit/8] |= byte(rng.IntN(2)) << (7 - bit%8)
		}
		clients[i], _ = netip.AddrFromSlice(address)
	}
	return clients
}
