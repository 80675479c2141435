package admin

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/fleet"
	"github.com/ucdn/ucdn/internal/health"
	"github.com/ucdn/ucdn/internal/partner"
	"github.com/ucdn/ucdn/router"
)

// What a dCDN can put in a status is bounded, since a console asks for one every second.
const (
	maxListed     = 200 // limits, targets or documents of one dCDN
	maxWarnings   = 50
	maxTextLength = 1000
)

// Status is the answer to /v1/status.
type Status struct {
	Version  string    `json:"version"`
	Now      time.Time `json:"now"`
	Started  time.Time `json:"started"`
	Compiled time.Time `json:"compiled"` // when the table in force was built
	Ready    bool      `json:"ready"`
	// ReloadError says why the last reload was refused.
	ReloadError string        `json:"reload-error,omitempty"`
	Demo        bool          `json:"demo,omitempty"`
	Fleet       *fleet.Status `json:"fleet,omitempty"`
	// ExampleHost is a host of the first service, to try in /v1/explain.
	ExampleHost string `json:"example-host,omitempty"`
	Undelegated
	DCDNs []DCDN `json:"dcdns"`
}

// DCDN is the status of one dCDN.
type DCDN struct {
	Name     string  `json:"name"`
	Priority int     `json:"priority"`
	Weight   float64 `json:"weight"`
	State    State   `json:"state"`
	Why      string  `json:"why,omitempty"`
	Drain    *Drain  `json:"drain,omitempty"`

	HTTP capacity.Traffic `json:"http"`
	DNS  capacity.Traffic `json:"dns"`

	Advertisement partner.Freshness        `json:"advertisement"`
	Documents     []partner.DocumentStatus `json:"documents,omitempty"`

	// Targets are those whose health is checked.
	Targets []health.TargetStatus `json:"targets,omitempty"`

	// Limits has at most 200 of the dCDN's LimitCount limits, the tightest.
	Limits     []capacity.LimitStatus `json:"limits"`
	LimitCount int                    `json:"limit-count"`
	Warnings   []string               `json:"warnings,omitempty"`
}

// DelegationRate is the requests a second that this node sends to the dCDN.
func (d DCDN) DelegationRate() float64 { return d.HTTP.DelegationRate + d.DNS.DelegationRate }

// Drain is a drain in force.
type Drain struct {
	Since time.Time `json:"since"`
	Until time.Time `json:"until,omitzero"` // zero: until undone
}

func (d Drain) String() string {
	if d.Until.IsZero() {
		return "drained until undone"
	}
	return "drained until " + d.Until.Format(time.RFC3339)
}

// State sums up how a dCDN stands.
type State string

// The states. Only in the first two does a dCDN take traffic.
const (
	Serving  State = "serving"  // admits all that it is offered
	Shedding State = "shedding" // admits a part
	Full     State = "full"     // its limits admit nothing
	Blind    State = "blind"    // its limits admit nothing, because usage is unknown
	Down     State = "down"     // it has no target that works
	Drained  State = "drained"
	Expired  State = "expired" // its advertisement is too old
	Waiting  State = "waiting" // for its first advertisement
)

var states = []State{Serving, Shedding, Full, Blind, Down, Drained, Expired, Waiting}

func (s *Server) status() Status {
	v := s.current.Load()
	status := Status{
		Version: s.wiring.Version, Now: time.Now(), Started: s.started, Compiled: v.compiled,
		Ready: s.wiring.Ready(), Demo: s.wiring.Demo != nil, Undelegated: s.history.undelegated(),
		DCDNs: s.dcdnStatus(v),
	}
	if s.wiring.ReloadError != nil {
		if err := s.wiring.ReloadError(); err != nil {
			status.ReloadError = clip(err.Error())
		}
	}
	if s.wiring.Fleet != nil {
		status.Fleet = s.wiring.Fleet()
	}
	if services := v.Config.Services; len(services) > 0 && len(services[0].Hosts) > 0 {
		status.ExampleHost = strings.Replace(string(services[0].Hosts[0]), "*", "www", 1)
	}
	return status
}

func (s *Server) dcdnStatus(v *view) []DCDN {
	loads, feeds, probes := map[string]capacity.PartnerStatus{}, map[string]partner.Status{}, map[string][]health.TargetStatus{}
	for _, load := range s.env.Capacity.Status() {
		loads[load.Name] = load
	}
	for _, feed := range s.wiring.Partners() {
		feeds[feed.Name] = feed
	}
	for _, probe := range s.wiring.Targets() {
		probes[probe.DCDN] = append(probes[probe.DCDN], probe)
	}
	all := make([]DCDN, len(v.Config.DCDNs))
	for i, configured := range v.Config.DCDNs {
		name := configured.Name
		load, feed := loads[name], feeds[name]
		slices.SortStableFunc(probes[name], func(a, b health.TargetStatus) int { return cmp.Compare(a.State, b.State) }) // "down" first
		d := DCDN{
			Name: name, Priority: configured.Priority, Weight: configured.Weight, Drain: s.drains.of(name),
			HTTP: load.HTTP, DNS: load.DNS,
			Advertisement: feed.Freshness, Documents: first(feed.Documents, maxListed), Targets: first(probes[name], maxListed),
			Limits: append([]capacity.LimitStatus{}, tightest(load.Limits, maxListed)...), LimitCount: len(load.Limits),
			Warnings: shortlist(slices.Concat(feed.Warnings, v.warnings()[name])),
		}
		d.Advertisement.Error = clip(d.Advertisement.Error)
		d.State, d.Why = judge(d, load, v.Table.Targets(name), configured.Redirection != nil)
		all[i] = d
	}
	return all
}

// judge gives the state of a dCDN, and its cause unless all is well.
func judge(d DCDN, load capacity.PartnerStatus, targets []*router.Target, recursive bool) (State, string) {
	working := slices.ContainsFunc(targets, func(t *router.Target) bool { return !slices.Contains(load.TargetsDown, t.Host) })
	switch {
	case d.Drain != nil:
		return Drained, d.Drain.String()
	case d.Advertisement.State == partner.StateNone:
		return Waiting, "it has no advertisement yet"
	case d.Advertisement.State == partner.StateExpired:
		return Expired, "its advertisement has expired"
	case len(load.Suspended) > 0:
		return Down, strings.Join(load.Suspended, "; ")
	case len(targets) == 0 && !recursive:
		return Down, "it has no target for any service"
	case len(targets) > 0 && !working:
		return Down, "every target fails its health check"
	}
	return judgeLoad(d, load)
}

func judgeLoad(d DCDN, load capacity.PartnerStatus) (State, string) {
	if len(load.Limits) > 0 {
		limit := slices.MinFunc(load.Limits, func(a, b capacity.LimitStatus) int { return cmp.Compare(a.Share, b.Share) })
		why := clip(fmt.Sprintf("limit %q: %s", limit.ID, limit.Why))
		// A closed limit may cover only a corner of the footprint, so look at what still gets through.
		closed := limit.Share <= 0 && d.DelegationRate() < 1
		switch {
		case closed && usageUnknown(limit):
			return Blind, why
		case closed:
			return Full, why
		case limit.Share < 1:
			return Shedding, why
		}
	}
	switch {
	case len(load.TargetsDown) > 0:
		return Shedding, "a target fails its health check"
	case load.WarmingUp:
		return Shedding, "it is warming up"
	}
	return Serving, ""
}

func first[T any](list []T, n int) []T { return list[:min(len(list), n)] }

func shortlist(warnings []string) []string {
	var list []string
	for _, warning := range warnings {
		if len(list) == maxWarnings {
			return append(list, "there are more; `ucdn check` lists them")
		}
		if warning = clip(warning); !slices.Contains(list, warning) {
			list = append(list, warning)
		}
	}
	return list
}

func clip(text string) string {
	if len(text) <= maxTextLength {
		return text
	}
	return strings.ToValidUTF8(text[:maxTextLength], "") + "…"
}
