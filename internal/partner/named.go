package partner

import (
	"cmp"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/fetch"
)

// Fetched footprints can contain each other, so the joined tree needs bounds of its own.
const (
	maxJoinedDepth = 32
	maxJoinedNodes = 300_000
)

// namedWalk finds the named footprints that the advertisement depends on. Only
// those are refreshed, as the draft intends.
type namedWalk struct {
	queue   []string                      // URIs and names still to look up
	index   map[string][]*footprint.Named // the namespaces' footprints by URI and by name
	cited   map[string]bool
	visited map[*footprint.Named]bool
	newer   map[*footprint.Named]*footprint.Named // what stands in for an outdated footprint
	joined  int
}

func (a *assembly) finishNamed() {
	w, ctx := &a.named, &a.documents.Footprints
	if len(w.queue) == 0 {
		return
	}
	w.index, w.cited = map[string][]*footprint.Named{}, map[string]bool{}
	w.visited, w.newer = map[*footprint.Named]bool{}, map[*footprint.Named]*footprint.Named{}
	for _, namespace := range ctx.Namespaces {
		w.addToIndex(namespace.Footprints, namespace.Resource)
	}
	outside := a.lookUpQueued()
	ctx.Fetched = map[string]footprint.Named{}
	for _, f := range outside {
		ctx.Fetched[f.uri] = a.join(f.named, nil)
	}
	if len(w.newer) > 0 {
		ctx.Namespaces = slices.Clone(ctx.Namespaces)
		for i, namespace := range ctx.Namespaces {
			ctx.Namespaces[i].Footprints = a.joinAll(namespace.Footprints, nil)
		}
	}
}

func (w *namedWalk) addToIndex(footprints []footprint.Named, resource bool) {
	for i := range footprints {
		named := &footprints[i]
		w.visited[named] = resource // they match no client, so they need no refresh
		w.index[named.URI] = append(w.index[named.URI], named)
		w.index[named.Name] = append(w.index[named.Name], named)
		w.addToIndex(named.Children, resource)
	}
}

type fetchedFootprint struct {
	uri   string
	named *footprint.Named
}

// lookUpQueued returns the footprints that are in no namespace and were fetched instead.
func (a *assembly) lookUpQueued() (outside []fetchedFootprint) {
	w := &a.named
	for len(w.queue) > 0 {
		uri := w.queue[0]
		if w.queue = w.queue[1:]; w.cited[uri] {
			continue
		}
		w.cited[uri] = true
		for _, named := range w.index[uri] {
			a.visit(named)
		}
		if len(w.index[uri]) > 0 || !strings.Contains(uri, "://") || a.awaitsNamespaces() {
			continue
		}
		if fetched := a.usable(a.wantNamed(uri)); fetched != nil {
			outside = append(outside, fetchedFootprint{uri, fetched.named})
			a.visitParts(fetched.named)
		}
	}
	return outside
}

// awaitsNamespaces reports that the list is configured and not at hand. A
// footprint fetched alone would then escape the rules of its namespace.
func (a *assembly) awaitsNamespaces() bool {
	feed := a.partner.feeds.Footprints
	return feed != nil && feed.URL != "" && a.usable(a.partner.slots[address{kindNamespaces, feed.URL}]) == nil
}

func (a *assembly) wantNamed(uri string) *slot {
	feeds := &a.partner.feeds
	return a.want(address{kindNamed, uri}, cmp.Or(feeds.Footprints, &feeds.FCI))
}

func (a *assembly) visit(named *footprint.Named) {
	if a.named.visited[named] {
		return
	}
	a.named.visited[named] = true
	latest := a.latest(named)
	if latest != named {
		a.named.newer[named] = latest
	}
	a.visitParts(latest)
}

func (a *assembly) visitParts(named *footprint.Named) {
	a.follow(named.Definition)
	for i := range named.Children {
		a.visit(&named.Children[i])
	}
}

// latest returns a listed footprint until its footprint-expires, and from then
// on what its own URI serves. One that is listed without content is fetched at once.
func (a *assembly) latest(listed *footprint.Named) *footprint.Named {
	empty := len(listed.Definition) == 0 && len(listed.Children) == 0
	expired := !listed.Expires.IsZero() && a.passed(listed.Expires)
	if !fetchable(listed.URI) || !expired && !empty {
		return listed
	}
	s := a.wantNamed(listed.URI)
	fetched := a.usable(s)
	switch {
	case fetched != nil:
		latest := *fetched.named
		if latest.Name == "" && latest.URI == "" && latest.Children == nil {
			latest.Children = listed.Children // the answer was a bare definition
		}
		latest.Name, latest.URI = listed.Name, listed.URI
		return &latest
	case s != nil && s.edition != nil, empty && (expired || listed.Expires.IsZero()):
		// The listing is known to be outdated, or it never said anything.
		a.version = append(a.version, "unavailable "+listed.URI)
		return unavailable(listed)
	}
	return listed
}

// unavailable returns a stand-in that cannot be evaluated. An empty one would
// not do: as the scope of a limit it would bind nobody.
func unavailable(named *footprint.Named) *footprint.Named {
	missing := footprint.Footprint{Type: footprint.TypeNamed, Values: []string{"a current copy of " + fetch.Redact(named.URI)}}
	return &footprint.Named{Name: named.Name, URI: named.URI, Definition: []footprint.Footprint{missing}}
}

// join copies a tree with the newer footprints in place. Path holds the URIs above it.
func (a *assembly) join(named *footprint.Named, path []string) footprint.Named {
	a.named.joined++
	if newer := a.named.newer[named]; newer != nil {
		switch {
		case slices.Contains(path, named.URI):
			a.warnf("the named footprint %s contains itself", fetch.Redact(named.URI))
			return *unavailable(named)
		case len(path) >= maxJoinedDepth || a.named.joined > maxJoinedNodes:
			a.warnf("the named footprints exceed the limit of %d levels or %d in all", maxJoinedDepth, maxJoinedNodes)
			return *unavailable(named)
		}
		named = newer
	}
	joined := *named
	joined.Children = a.joinAll(named.Children, append(path, named.URI))
	return joined
}

func (a *assembly) joinAll(footprints []footprint.Named, path []string) []footprint.Named {
	var joined []footprint.Named
	for i := range footprints {
		joined = append(joined, a.join(&footprints[i], path))
	}
	return joined
}
