package router

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/metadata"
)

// arrangement is a way for a dCDN to deliver, with every limit that binds it.
type arrangement struct {
	name   string // empty for the implicit unicast default
	limits []int
}

// advertisedTransport is a transport with the place of its limits in partner.limits.
type advertisedTransport struct {
	*fci.Transport
	firstLimit int
}

// budget shares out one ingress limit, in the order of the config.
type budget struct {
	used    uint64
	granted map[string]bool // by the medium's identity
}

// arrangements returns those that the request may use, best first, or what is
// lacking. Only with claim do its media take their part of an ingress limit.
func (j *judge) arrangements(holds []hold, claim bool) (choices []arrangement, lacking string) {
	limits := j.boundLimits(nil, 0, len(j.Limits))
	var transports []advertisedTransport
	for _, h := range holds {
		capability, first := &j.capabilities[h.capability], j.firstLimit[h.capability]
		limits = j.boundLimits(limits, first, len(capability.Limits))
		first += len(capability.Limits)
		for i := range capability.Transports {
			transports = append(transports, advertisedTransport{&capability.Transports[i], first})
			first += len(capability.Transports[i].Limits)
		}
	}
	for _, name := range j.want.pathTransports {
		if limits, lacking = j.withTransport(limits, transports, name); lacking != "" {
			return nil, lacking
		}
	}
	if j.work += len(transports) * (len(transports) + len(limits)); j.work > maxWork {
		return nil, ""
	}
	for _, name := range j.transportOrder(transports) {
		own, why := limits, ""
		if name != "" {
			own, why = j.withTransport(limits, transports, name)
		}
		if why == "" {
			why = j.fitMedia(own, claim)
		}
		if why == "" {
			choices = append(choices, arrangement{name, slices.Compact(slices.Sorted(slices.Values(own)))})
		}
		lacking = why
	}
	if len(choices) > 0 {
		return choices, ""
	}
	return nil, lacking
}

// transportOrder names the preferred transport and then, if the policy allows
// others, the advertised unicast ones or else the implicit default.
func (j *judge) transportOrder(transports []advertisedTransport) []string {
	var preferred, unicast []string
	if j.want.transport != "" {
		if preferred = []string{j.want.transport}; j.want.selection == metadata.AttemptOrFailed {
			return preferred
		}
	}
	for _, t := range transports {
		if !t.Multicast && !t.Staging && j.carries(t.Transport) {
			unicast = append(unicast, t.Name)
		}
	}
	if unicast == nil {
		unicast = []string{""}
	}
	return append(preferred, slices.DeleteFunc(appendNew(nil, unicast...), func(name string) bool {
		return name != "" && strings.EqualFold(name, j.want.transport)
	})...)
}

// withTransport adds the limits of every object that describes the named transport.
func (j *judge) withTransport(limits []int, transports []advertisedTransport, name string) ([]int, string) {
	limits, lacking := slices.Clone(limits), fmt.Sprintf("the transport %q", name)
	found := false
	for _, t := range transports {
		switch {
		case !strings.EqualFold(t.Name, name):
		case t.Staging:
			return nil, lacking + " in production (it is staging)"
		case !j.carries(t.Transport):
			return nil, fmt.Sprintf("%s for %s traffic", lacking, strings.Join(j.want.trafficTypes, " and "))
		default:
			limits, found = j.boundLimits(limits, t.firstLimit, len(t.Limits)), true
		}
	}
	if !found {
		return nil, lacking
	}
	return limits, ""
}

func (j *judge) carries(t *fci.Transport) bool {
	return len(t.TrafficTypes) == 0 ||
		!slices.ContainsFunc(j.want.trafficTypes, func(traffic string) bool { return !slices.Contains(t.TrafficTypes, traffic) })
}

// boundLimits adds those of count limits from first that bind the request's host.
func (j *judge) boundLimits(list []int, first, count int) []int {
	if count == 0 {
		return list
	}
	from, _ := slices.BinarySearch(j.anyHostLimits, first)
	to, _ := slices.BinarySearch(j.anyHostLimits, first+count)
	list = append(list, j.anyHostLimits[from:to]...)
	for _, m := range j.mentions {
		if limit := int(^m); limit >= first && limit < first+count {
			list = append(list, limit)
		}
	}
	j.work += to - from + len(j.mentions)
	return list
}

// fitMedia checks the request's media against each ingress limit, and says which is too small.
func (j *judge) fitMedia(limits []int, claim bool) string {
	var budgets []*budget
	for _, i := range limits {
		limit := &j.limits[i]
		if limit.Type != "ingress" {
			continue
		}
		if j.ingress[i] == nil {
			j.ingress[i] = &budget{granted: map[string]bool{}}
		}
		b := j.ingress[i]
		if extra := b.extra(j.want.media); float64(b.used)+float64(extra) > limit.Hard {
			return fmt.Sprintf("ingress for %d bit/s more (limit %q is %.0f, and earlier services take %d)", extra, limit.ID, limit.Hard, b.used)
		}
		budgets = append(budgets, b)
	}
	if claim {
		for _, b := range budgets {
			b.grant(j.want.media)
		}
	}
	return ""
}

func (b *budget) extra(media []medium) (bitrate uint64) {
	for _, m := range media {
		if !b.granted[m.identity] {
			bitrate += m.bitrate
		}
	}
	return bitrate
}

func (b *budget) grant(media []medium) {
	b.used += b.extra(media)
	for _, m := range media {
		b.granted[m.identity] = true
	}
}
