package partner

import (
	"fmt"
	"slices"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

// maxFetched bounds the documents that one dCDN can make us keep fresh.
const maxFetched = 1000

// An assembly is one pass from the advertisement through everything that it
// refers to. It finds what has to be fetched, and joins what is at hand.
type assembly struct {
	partner *partner
	now     time.Time

	documents Documents
	primary   *slot   // of the advertisement; nil for a file
	mapSlot   *slot   // of the network map; nil for a file or none
	wanted    []*slot // in the order in which they were met
	isWanted  map[*slot]bool
	// version changes whenever documents would compile differently.
	version  []string
	due      time.Time // when the mere passing of time changes the assembly
	mismatch error     // between the advertisement and its network map
	warnings []string

	named namedWalk
}

func (p *partner) assemble(now time.Time) *assembly {
	a := &assembly{partner: p, now: now, isWanted: map[*slot]bool{}}
	a.documents.Footprints = footprint.Context{CombineAny: p.combineAny, Sources: map[string]*footprint.Geo{}}
	advertisement, mapURL := a.findAdvertisement()
	if namespaces, _ := a.configured(kindNamespaces, p.feeds.Footprints, p.files.namespaces); namespaces != nil {
		a.documents.Footprints.Namespaces = namespaces.namespaces
	}
	networkMap := a.findNetworkMap(mapURL)
	if advertisement == nil {
		return a
	}
	a.documents.Advertisement = advertisement.advertisement
	if networkMap != nil {
		if a.mismatch = checkVersions(advertisement.advertisement, networkMap.networkMap); a.mismatch == nil {
			a.documents.Footprints.NetworkMap = networkMap.networkMap.PIDs
		}
	}
	for i := range advertisement.advertisement.Capabilities {
		a.follow(advertisement.advertisement.Capabilities[i].Footprints)
	}
	a.finishNamed()
	return a
}

// findAdvertisement returns even an expired one: the dCDN is then suspended,
// which keeps what was learned about it and tells the operator why.
func (a *assembly) findAdvertisement() (advertisement *content, mapURL string) {
	feed := &a.partner.feeds.FCI
	if feed.URL == "" {
		return a.partner.files.advertisement, ""
	}
	a.primary = a.want(address{kindAdvertisement, feed.URL}, feed)
	if listing := a.primary.edition; listing != nil && listing.directory != nil {
		if listing.directory.networkMap != "" {
			mapURL = resolve(listing.base, listing.directory.networkMap)
		}
		a.primary = a.want(address{kindAdvertisement, resolve(listing.base, listing.directory.advertisement)}, feed)
	}
	current := a.primary.edition
	if current == nil {
		return nil, mapURL
	}
	if current.advertisement == nil {
		a.warnf("the ALTO directory leads to a directory, not to an advertisement")
		return nil, ""
	}
	a.version = append(a.version, current.digest)
	a.documents.FetchedAt, a.documents.Lifetime = current.fetchedAt, current.expires.Sub(current.fetchedAt)
	return current.content, mapURL
}

func (a *assembly) findNetworkMap(listedURL string) (networkMap *content) {
	p := a.partner
	if p.feeds.NetworkMap == nil && listedURL != "" {
		a.mapSlot = a.want(address{kindNetworkMap, listedURL}, &p.feeds.FCI)
		return a.usable(a.mapSlot)
	}
	networkMap, a.mapSlot = a.configured(kindNetworkMap, p.feeds.NetworkMap, p.files.networkMap)
	return networkMap
}

func (a *assembly) configured(k kind, feed *config.Feed, file *content) (*content, *slot) {
	if feed == nil || feed.URL == "" {
		return file, nil
	}
	s := a.want(address{k, feed.URL}, feed)
	return a.usable(s), s
}

// want returns the slot of a document that is to be kept fresh by feed's rules,
// or nil for one reference too many.
func (a *assembly) want(at address, feed *config.Feed) *slot {
	s := a.partner.slots[at]
	if a.isWanted[s] {
		return s
	}
	if at.kind.referenced() && len(a.wanted) >= maxFetched {
		a.warnf("more than the limit of %d documents are referred to; the rest are not fetched", maxFetched)
		return nil
	}
	if s == nil {
		s = a.partner.newSlot(at, feed, a.now)
	}
	a.wanted, a.isWanted[s] = append(a.wanted, s), true
	return s
}

// usable returns the slot's content unless it is missing or expired.
func (a *assembly) usable(s *slot) *content {
	if s == nil || s.edition == nil {
		return nil
	}
	if s.failures > 0 && a.passed(s.edition.expires.Add(s.feed.MaxStale)) {
		a.version = append(a.version, "expired "+s.url)
		return nil
	}
	a.version = append(a.version, s.url, s.edition.digest)
	return s.edition.content
}

// passed reports whether the deadline has come, and otherwise books a new pass for it.
func (a *assembly) passed(deadline time.Time) bool {
	if !deadline.After(a.now) {
		return true
	}
	a.due = earliest(a.due, deadline)
	return false
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (a *assembly) warnf(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(a.warnings, warning) {
		a.warnings = append(a.warnings, warning)
	}
}

// follow gathers the sources of footprints, and queues the names that they cite.
func (a *assembly) follow(footprints []footprint.Footprint) {
	for i := range footprints {
		f := &footprints[i]
		for _, source := range f.Sources {
			a.addSource(source)
		}
		if f.Type == footprint.TypeNamed {
			a.named.queue = append(a.named.queue, f.Values...)
		}
		a.follow(f.Members)
	}
}

func (a *assembly) addSource(source footprint.Source) {
	sources := a.documents.Footprints.Sources
	if local, ok := a.partner.files.sources[source.URI]; ok {
		sources[source.URI] = local
	} else if source.Type == footprint.SourceGeofeed && source.URI != "" && sources[source.URI] == nil {
		if geofeed := a.usable(a.want(address{kindGeofeed, source.URI}, &a.partner.feeds.FCI)); geofeed != nil {
			sources[source.URI] = geofeed.geo
		}
	}
}

// complete reports whether every wanted document is at hand or has failed once.
func (a *assembly) complete() bool {
	return !slices.ContainsFunc(a.wanted, func(s *slot) bool { return s.edition == nil && s.failures == 0 })
}

func fetchable(uri string) bool { return fetch.Origin(uri) != "" }
