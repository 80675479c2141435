package cascade

import (
	"net/netip"
	"slices"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/router"
)

// summable are the limit types of RFC 9808.
var summable = []string{"egress", "requests", "sessions", "storage-size", "storage-objects", "cache-size"}

// A scopedLimit is a dCDN's limit with the clients that it binds.
type scopedLimit struct {
	fci.Limit
	clients *footprint.Set
	sample  netip.Addr // one of them, for a quick test
}

// measuredLimits returns the limits that restrict a dCDN: those that bind some
// client of its coverage, and whose usage can be known.
func measuredLimits(dcdn router.DCDN, coverage *footprint.Set, geo *footprint.Geo) (limits []scopedLimit) {
	add := func(list []fci.Limit, clients *footprint.Set) {
		for first := range clients.Prefixes() {
			for _, l := range list {
				if slices.Contains(summable, l.Type) && (l.Source != "" || l.Current != nil || l.Type == "requests") {
					limits = append(limits, scopedLimit{l, clients, first.Addr()})
				}
			}
			return
		}
	}
	add(dcdn.Limits, coverage)
	if dcdn.Advertisement == nil {
		return limits
	}
	var resolver footprint.Resolver
	context := dcdn.Footprints
	context.Geo = geo
	for _, capability := range dcdn.Advertisement.Capabilities {
		if len(capability.Limits) > 0 {
			scope := resolver.Resolve(capability.Footprints, context)
			add(capability.Limits, scope.Sure.Union(scope.Maybe).Union(scope.Unknown).Intersect(coverage))
		}
	}
	return limits
}

// summands picks the limits whose sum counts each part of a dCDN's usage once.
//
// A limit within another's scope, such as a region beside a total, measures
// traffic that the other measures too. So do limits that share a metric.
func summands(limits []scopedLimit) (picked []fci.Limit) {
	for i, l := range limits {
		if isCoveredByAnother(limits, i) {
			continue
		}
		same := slices.IndexFunc(picked, func(p fci.Limit) bool {
			return l.Source != "" && p.Source == l.Source && p.Metric == l.Metric && p.Type == l.Type
		})
		if same < 0 {
			picked = append(picked, l.Limit)
		} else if l.Hard > picked[same].Hard {
			// The scopes differ, so some clients are admitted up to the higher limit.
			picked[same] = l.Limit
		}
	}
	return picked
}

// isCoveredByAnother reports whether another limit of the type has a wider
// scope, or the same scope and is tighter.
func isCoveredByAnother(limits []scopedLimit, i int) bool {
	l := &limits[i]
	for j := range limits {
		other := &limits[j]
		if j == i || other.Type != l.Type || !l.within(other) {
			continue
		}
		if other.Hard < l.Hard || other.Hard == l.Hard && j < i || !other.within(l) {
			return true
		}
	}
	return false
}

func (l *scopedLimit) within(other *scopedLimit) bool {
	if len(other.Hosts) > 0 && (len(l.Hosts) == 0 || slices.ContainsFunc(l.Hosts, func(h string) bool { return !slices.Contains(other.Hosts, h) })) {
		return false
	}
	return l.clients == other.clients || other.clients.Contains(l.sample) && l.clients.Subtract(other.clients).Empty()
}
