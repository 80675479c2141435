package publish

import (
	"slices"
	"sync"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// translator makes footprints resolvable for one dCDN. It keeps a reference to
// one of that dCDN's own named footprints, and spells out any other as prefixes.
type translator struct {
	inputs *router.Config
	dcdn   int

	mu       sync.Mutex
	resolver footprint.Resolver
}

func (t *translator) translate(list []footprint.Footprint, denies bool) []footprint.Footprint {
	translated := []footprint.Footprint{}
	for _, f := range list {
		switch f.Type {
		case footprint.TypeUnion:
			if f.Members = t.translate(f.Members, denies); len(f.Members) > 0 {
				translated = append(translated, f)
			}
		case footprint.TypeNamed:
			own, foreign := f, f
			own.Values = slices.DeleteFunc(slices.Clone(f.Values), func(uri string) bool { return !t.isOwn(uri) })
			foreign.Values = slices.DeleteFunc(slices.Clone(f.Values), t.isOwn)
			if len(own.Values) > 0 {
				translated = append(translated, own)
			}
			if len(foreign.Values) > 0 {
				translated = append(translated, asPrefixes(t.resolve(foreign, denies))...)
			}
		default:
			translated = append(translated, f)
		}
	}
	return translated
}

func (t *translator) isOwn(uri string) bool {
	advertised := &t.inputs.DCDNs[t.dcdn].Footprints
	var defines func(footprint.Named) bool
	defines = func(n footprint.Named) bool { return n.URI == uri || slices.ContainsFunc(n.Children, defines) }
	for _, named := range advertised.Fetched {
		if defines(named) {
			return true
		}
	}
	return slices.ContainsFunc(advertised.Namespaces, func(n footprint.Namespace) bool {
		return slices.ContainsFunc(n.Footprints, defines)
	})
}

// resolve returns the clients of f, with the doubtful ones only if f denies.
func (t *translator) resolve(f footprint.Footprint, denies bool) *footprint.Set {
	var partners []footprint.Context
	for _, dcdn := range t.inputs.DCDNs {
		partners = append(partners, dcdn.Footprints)
	}
	rule := &metadata.LocationRule{Footprints: []footprint.Footprint{f}}
	t.mu.Lock()
	defer t.mu.Unlock()
	coverage := metadata.NewLocator([]*metadata.LocationRule{rule}, &t.resolver, t.inputs.Geo, partners...).Coverage(rule)
	if denies {
		return coverage.Sure.Union(coverage.Maybe).Union(coverage.Unknown)
	}
	return coverage.Sure
}

func asPrefixes(set *footprint.Set) []footprint.Footprint {
	families := []footprint.Footprint{{Type: footprint.TypeIPv4CIDR}, {Type: footprint.TypeIPv6CIDR}}
	for prefix := range set.Prefixes() {
		if prefix.Addr().Is4() {
			families[0].Prefixes.Add(prefix)
		} else {
			families[1].Prefixes.Add(prefix)
		}
	}
	return slices.DeleteFunc(families, func(f footprint.Footprint) bool { return f.Prefixes.Len() == 0 })
}
