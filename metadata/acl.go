package metadata

import (
	"slices"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

const actionAllow = "allow"

// LocationACL is MI.LocationACL. In all three ACLs the first rule that matches
// decides, a rule denies unless its Action is "allow", no match denies, and a
// nil list of rules allows everything.
type LocationACL struct {
	generic
	Locations []LocationRule `mi:"locations"`
}

// LocationRule matches a client that is in any of its footprints.
type LocationRule struct {
	Footprints []footprint.Footprint `mi:"footprints,required"`
	Action     string                `mi:"action" enum:"allow,deny"`
}

func (a *LocationACL) validate(d *decoder, _ jsondoc.Node) {
	for i := range a.Locations {
		d.locationRules = append(d.locationRules, &a.Locations[i])
	}
}

// TimeWindowACL is MI.TimeWindowACL.
type TimeWindowACL struct {
	generic
	Times []TimeWindowRule `mi:"times"`
}

// TimeWindowRule matches during any of its windows.
type TimeWindowRule struct {
	Windows []TimeWindow `mi:"windows,required"`
	Action  string       `mi:"action" enum:"allow,deny"`
}

// TimeWindow runs from Start up to but not including End, in Unix seconds.
type TimeWindow struct {
	Start uint64 `mi:"start,required"`
	End   uint64 `mi:"end,required"`
}

func (w *TimeWindow) validate(_ *decoder, n jsondoc.Node) {
	// As milliseconds this is 1973; as seconds it is past the year 5000.
	const implausible = 1e11
	switch {
	case w.Start > implausible:
		n.Errorf("the start is thousands of years away: times are in seconds, not milliseconds")
	case w.End < w.Start && n.Get("end").Exists():
		n.Errorf("the window ends before it starts")
	}
}

// ProtocolACL is MI.ProtocolACL.
type ProtocolACL struct {
	generic
	Rules []ProtocolRule `mi:"protocol-acl"`
}

// ProtocolRule matches a request by its scheme; the HTTP version is not compared.
type ProtocolRule struct {
	Protocols []Protocol `mi:"protocols,required"`
	Action    string     `mi:"action" enum:"allow,deny"`
}

// accessLists are the ACLs in force; each may be nil.
type accessLists struct {
	location *LocationACL
	time     *TimeWindowACL
	protocol *ProtocolACL
}

// findAccessLists returns the last ACL of each type.
func findAccessLists(objects []Object) accessLists {
	var lists accessLists
	for _, o := range objects {
		switch v := o.applicable().(type) {
		case *LocationACL:
			lists.location = v
		case *TimeWindowACL:
			lists.time = v
		case *ProtocolACL:
			lists.protocol = v
		}
	}
	return lists
}

func (l accessLists) allow(env *mel.Env, now time.Time, locator *Locator) (ok bool, why string) {
	switch {
	case !l.protocol.allows(env.Scheme):
		return false, "denied by MI.ProtocolACL"
	case !l.time.allows(uint64(max(now.Unix(), 0))):
		return false, "denied by MI.TimeWindowACL"
	case !l.location.allows(env, locator):
		return false, "denied by MI.LocationACL"
	default:
		return true, ""
	}
}

func (a *ProtocolACL) allows(scheme string) bool {
	if a == nil || a.Rules == nil {
		return true
	}
	for _, rule := range a.Rules {
		if slices.ContainsFunc(rule.Protocols, func(p Protocol) bool { return p.scheme() == scheme }) {
			return rule.Action == actionAllow
		}
	}
	return false
}

func (a *TimeWindowACL) allows(now uint64) bool {
	if a == nil || a.Times == nil {
		return true
	}
	for _, rule := range a.Times {
		if slices.ContainsFunc(rule.Windows, func(w TimeWindow) bool { return w.Start <= now && now < w.End }) {
			return rule.Action == actionAllow
		}
	}
	return false
}

func (a *LocationACL) allows(env *mel.Env, locator *Locator) bool {
	if a == nil || a.Locations == nil {
		return true
	}
	for i := range a.Locations {
		if rule := &a.Locations[i]; locator.matches(rule, env) {
			return rule.Action == actionAllow
		}
	}
	return false
}

// Restricted reports whether the host or any of its paths has an ACL.
func (h *Host) Restricted() bool { return h != nil && h.restricted }

// Allows applies the ACLs in force for env.URI and, if they deny, says which.
//
// Servers differ in how they read "..", "//", ";" and percent-encoding. A path
// that has them is allowed only if it is allowed under every reading.
func (h *Host) Allows(env *mel.Env, now time.Time, locator *Locator) (ok bool, why string) {
	if !h.Restricted() {
		return true, ""
	}
	if path := rawPath(env.URI); len(h.all) == 1 || isPlain(path) {
		return h.resolvePath(path).access.allow(env, now, locator)
	}
	paths := readings(rawPath(env.URI))
	if paths == nil {
		return false, "denied because the path is too ambiguous to check against the ACLs"
	}
	for _, path := range paths {
		if ok, why := h.resolvePath(path).access.allow(env, now, locator); !ok {
			return false, why
		}
	}
	return true, ""
}
