package router

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/metadata"
)

const (
	whyNoAdvertisement = "it has no advertisement yet"
	whyUncovered       = "no footprint with a target holds this client"
	whyWithdrawn       = "it has withdrawn its target for this client"
)

// offer is a dCDN's standing as a candidate for one region and kind of request.
type offer struct {
	partner   *partner
	gate      *capacity.Gate
	target    *Target
	transport string
	recursive bool
	// lastResort waits until every dCDN's preferred transport has been tried.
	lastResort bool
	// second is the same dCDN's next transport arrangement.
	second *offer
	// conditional, if set, stands in for all the other fields.
	conditional *conditional
}

// verdict is an offer, or the reason why there is none.
type verdict struct {
	offer *offer
	why   string
	// lacking says that the client is covered but the request is not supported.
	lacking bool
	// source is the capability that covered the client.
	source int
}

// view holds a partner's verdicts for one kind of request.
type view struct {
	offers   []*offer // by region; apart from verdicts to keep the request path compact
	verdicts []verdict
	layout   *layout
}

type viewKey struct {
	want     *want
	mentions string
}

// judge applies the rules of candidacy to one partner and kind of request.
type judge struct {
	*partner
	want     *want
	layout   *layout
	mentions []mention // those of the request's host
	plan     *capacity.Plan
}

func (p *partner) view(w *want, host string, plan *capacity.Plan) *view {
	key := viewKey{want: w}
	if mentions := p.mentions[host]; mentions != nil {
		key.mentions = fmt.Sprint(mentions)
	}
	if v := p.views[key]; v != nil {
		return v
	}
	j := judge{partner: p, want: w, layout: p.layouts[p.namespaceFor(w)], mentions: p.mentions[host], plan: plan}
	v := &view{layout: j.layout}
	for region := 0; region < len(p.regions) && p.work <= maxWork; region++ {
		verdict := j.decideRegion(p.holdsFor(j.layout, region, j.mentions))
		v.offers, v.verdicts = append(v.offers, verdict.offer), append(v.verdicts, verdict)
		p.served[region] = p.served[region] || verdict.offer != nil
	}
	p.views[key] = v
	return v
}

// advertised returns a capability's target for the request's mode.
func (j *judge) advertised(capability int) *fci.Target {
	if j.want.mode == DNS {
		return j.capabilities[capability].Target.DNS
	}
	return j.capabilities[capability].Target.HTTP
}

// otherModeOnly tells an object with a target for the other mode from an empty one.
func (j *judge) otherModeOnly(capability int) bool {
	target := j.capabilities[capability].Target
	return j.advertised(capability) == nil && (target.DNS != nil || target.HTTP != nil)
}

// split parts holds into the targets for the request's host, best first, and the rest.
func (j *judge) split(holds []hold) (targets, others []hold) {
	for _, h := range holds {
		if j.capabilities[h.capability].Target == nil {
			others = append(others, h)
		} else {
			targets = append(targets, h)
		}
	}
	// Partners write a DNS and an HTTP target for one footprint as two objects,
	// so at equal rank neither withdraws the other.
	slices.SortFunc(targets, func(a, b hold) int {
		return cmp.Or(b.rank-a.rank, one(j.otherModeOnly(a.capability))-one(j.otherModeOnly(b.capability)), b.capability-a.capability)
	})
	return targets, others
}

// decide gives the verdict for clients whom all of targets and others hold.
func (j *judge) decide(targets, others []hold) verdict {
	const stepsPerVerdict = 16
	if j.work += stepsPerVerdict + len(targets) + len(others); j.work > maxWork {
		return verdict{}
	}
	v, target := j.cover(targets, others)
	if v.why != "" {
		return v
	}
	recursive := j.Recursive && (j.supports(others, fci.TypeRedirectionMode, j.want.mode.String()+"-r") ||
		target == nil && !j.advertises[fci.TypeRedirectionMode])
	if target == nil && !recursive {
		return verdict{why: whyUncovered}
	}
	missing := j.missing(others, target, recursive)
	choices, why := j.arrangements(others, missing == nil)
	if why != "" {
		missing = append(missing, why)
	}
	if missing != nil {
		v.why, v.lacking = "it lacks "+strings.Join(missing, "; "), true
		return v
	}
	for _, choice := range slices.Backward(choices) {
		j.work += 4 * len(choice.limits)
		key := capacity.GateKey{DCDN: j.Name, DNS: j.want.mode == DNS, Limits: choice.limits}
		if target != nil {
			key.Target = target.Host
		}
		v.offer = j.intern(offer{
			partner: j.partner, gate: j.plan.Gate(key), target: target,
			transport: choice.name, recursive: recursive, second: v.offer,
			lastResort: j.want.selection == metadata.AttemptOrBestEffort && choice.name != j.want.transport,
		})
	}
	return v
}

// cover finds whether the dCDN covers the clients, and with which target. A
// dCDN that is asked recursively can cover them without one.
func (j *judge) cover(targets, others []hold) (verdict, *Target) {
	if j.Advertisement == nil {
		return verdict{why: whyNoAdvertisement}, nil
	}
	if len(targets) > 0 {
		best := targets[0].capability
		if target := j.advertised(best); target != nil {
			return verdict{source: best}, j.target(*target)
		}
		if slices.ContainsFunc(targets, func(h hold) bool { return !j.otherModeOnly(h.capability) }) {
			return verdict{why: whyWithdrawn}, nil
		}
	}
	source, covered := j.coverWithoutTarget(targets, others)
	switch {
	case !covered:
		return verdict{why: whyUncovered}, nil
	case j.Target == nil:
		return verdict{source: source}, nil
	}
	return verdict{source: source}, j.target(*j.Target)
}

func (j *judge) coverWithoutTarget(targets, others []hold) (source int, covered bool) {
	if j.Target == nil && !j.Recursive {
		return 0, false
	}
	for _, h := range others {
		capability := &j.capabilities[h.capability]
		if capability.Type == fci.TypeDeliveryProtocol ||
			j.Recursive && capability.Type == fci.TypeRedirectionMode && slices.Contains(capability.Supports, j.want.mode.String()+"-r") {
			return h.capability, true
		}
	}
	if j.advertises[fci.TypeDeliveryProtocol] || j.advertisesTarget() {
		return 0, false
	}
	for _, h := range slices.Concat(targets, others) {
		if !h.assumed {
			return h.capability, true
		}
	}
	return 0, false
}

// advertisesTarget reports whether there is a target for the host and mode
// anywhere. If so, a limit without footprints is no claim to cover the world.
func (j *judge) advertisesTarget() bool {
	return j.anyHostTarget[j.want.mode] || slices.ContainsFunc(j.mentions, func(m mention) bool { return m >= 0 && j.advertised(int(m)) != nil })
}

// missing lists what the request needs and no object for these clients supports.
func (j *judge) missing(holds []hold, target *Target, recursive bool) (missing []string) {
	need := func(capability string, anyOf ...string) {
		if j.advertises[capability] && !j.supports(holds, capability, anyOf...) {
			missing = append(missing, strings.TrimSpace(capability+" "+strings.Join(anyOf, " or ")))
		}
	}
	switch {
	case j.want.mode == DNS:
		need(fci.TypeDeliveryProtocol)
	case target == nil && j.want.secure, target != nil && target.secure(j.want.secure):
		need(fci.TypeDeliveryProtocol, "https/1.1", "https/2", "https/3")
	default:
		need(fci.TypeDeliveryProtocol, "http/1.1", "http/2")
	}
	if !recursive {
		need(fci.TypeRedirectionMode, j.want.mode.String()+"-i")
	}
	for _, n := range j.want.needs {
		need(n.Capability, n.AnyOf...)
	}
	if j.want.unservable != "" {
		missing = append(missing, "a way to enforce the metadata: "+j.want.unservable)
	}
	return missing
}

// supports reports whether an object of the type lists one of anyOf, or, if
// that is empty, anything.
func (j *judge) supports(holds []hold, capabilityType string, anyOf ...string) bool {
	return slices.ContainsFunc(holds, func(h hold) bool {
		capability := &j.capabilities[h.capability]
		return capability.Type == capabilityType && slices.ContainsFunc(capability.Supports, func(value string) bool {
			return len(anyOf) == 0 || slices.Contains(anyOf, value)
		})
	})
}

// intern makes equal offers one pointer, so that equal candidates can be told by it.
func (p *partner) intern(o offer) *offer {
	if p.offers[o] == nil {
		p.offers[o] = &o
	}
	return p.offers[o]
}
