package footprint

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// maxNamedDepth bounds a chain of children and references.
const maxNamedDepth = 32

const defaultNamespace = "default"

// catalog finds named footprints by URI or by name.
type catalog struct {
	byURI, byName map[string]catalogEntry
}

type catalogEntry struct {
	named    *Named
	depth    int
	resource bool
	inUse    bool // in the namespace that the context picks
}

type catalogKey struct {
	first     *Namespace
	count     int
	namespace string
}

func newCatalog() *catalog {
	return &catalog{byURI: map[string]catalogEntry{}, byName: map[string]catalogEntry{}}
}

func (c *catalog) add(footprints []Named, entry catalogEntry) {
	for i := range footprints {
		entry.named = &footprints[i]
		preferInUse(c.byURI, entry.named.URI, entry)
		preferInUse(c.byName, entry.named.Name, entry)
		below := entry
		below.depth++
		c.add(entry.named.Children, below)
	}
}

func preferInUse(entries map[string]catalogEntry, key string, entry catalogEntry) {
	if old, ok := entries[key]; key != "" && (!ok || entry.inUse && !old.inUse) {
		entries[key] = entry
	}
}

func (w *resolution) advertised() *catalog {
	namespaces := w.ctx.Namespaces
	key := catalogKey{count: len(namespaces), namespace: w.ctx.Namespace}
	if len(namespaces) > 0 {
		key.first = &namespaces[0]
	}
	if found, ok := w.catalogs[key]; ok {
		return found
	}
	advertised, picked := newCatalog(), pickNamespace(namespaces, w.ctx.Namespace)
	for _, namespace := range namespaces {
		inUse := !namespace.Resource && (picked == "" || strings.EqualFold(namespace.Name, picked))
		advertised.add(namespace.Footprints, catalogEntry{resource: namespace.Resource, inUse: inUse})
	}
	if w.catalogs == nil {
		w.catalogs = map[catalogKey]*catalog{}
	}
	w.catalogs[key] = advertised
	return advertised
}

// pickNamespace returns "" if all namespaces are in use.
func pickNamespace(namespaces []Namespace, wanted string) string {
	for _, name := range []string{cmp.Or(wanted, defaultNamespace), defaultNamespace} {
		if slices.ContainsFunc(namespaces, func(n Namespace) bool { return !n.Resource && strings.EqualFold(n.Name, name) }) {
			return name
		}
	}
	return ""
}

func (w *resolution) find(uri string) (catalogEntry, bool) {
	if entry, ok := w.advertised().byURI[uri]; ok {
		return entry, true
	}
	if w.fetched == nil {
		w.fetched = newCatalog()
		for _, key := range slices.Sorted(maps.Keys(w.ctx.Fetched)) {
			root := w.ctx.Fetched[key]
			root.URI = key
			w.fetched.add([]Named{root}, catalogEntry{inUse: true})
		}
	}
	if entry, ok := w.fetched.byURI[uri]; ok {
		return entry, true
	}
	entry, ok := w.advertised().byName[uri]
	return entry, ok
}

func (w *resolution) reference(f *Footprint, uri string) *node {
	entry, ok := w.find(uri)
	switch {
	case !ok:
		return w.broken(f, "the named footprint %.200q is not defined%s",
			printableURI(uri), suggestURI(uri, w.advertised()))
	case entry.resource:
		w.warnf(f, "matches nobody: %.200q is in a resource namespace, which locates caches and not clients", entry.named.label())
		return w.join(kindAnyOf, nil)
	case !entry.inUse:
		return w.join(kindAnyOf, nil)
	}
	target := w.namedFootprint(f, entry.named)
	if target.matchesNobody() {
		w.warnf(f, "the named footprint %.200q matches nobody", entry.named.label())
	}
	return w.parent(nodeKey{kind: kindCited, depth: entry.depth}, []*node{target})
}

// suggestURI offers no URI that has a query or a user, since these may be secret.
func suggestURI(uri string, known *catalog) string {
	if suggestion := suggest(uri, known.byURI); !strings.ContainsAny(strings.TrimSuffix(suggestion, "?"), "?@") {
		return suggestion
	}
	return ""
}

func (w *resolution) broken(f *Footprint, format string, args ...any) *node {
	w.report.Errorf("%s", placed(f, format, args...))
	return unknownNode
}

func (w *resolution) namedFootprint(from *Footprint, named *Named) *node {
	if n, ok := w.named[named]; ok {
		return n
	}
	if start := slices.Index(w.path, named); start >= 0 {
		var cycle []string
		for _, step := range w.path[start:] {
			cycle = append(cycle, step.label())
		}
		return w.broken(from, "named footprints form a cycle: %.500q", strings.Join(append(cycle, named.label()), " -> "))
	}
	if len(w.path) == maxNamedDepth {
		return w.broken(from, "named footprints are nested deeper than the limit of %d levels", maxNamedDepth)
	}
	w.path = append(w.path, named)
	var parts []*node
	for i := range named.Children {
		parts = append(parts, w.namedFootprint(from, &named.Children[i]))
	}
	if len(named.Definition) > 0 {
		parts = append(parts, w.list(named.Definition))
	}
	w.path = w.path[:len(w.path)-1]
	if w.named == nil {
		w.named = map[*Named]*node{}
	}
	w.named[named] = w.parent(nodeKey{kind: kindNamed, label: named.label()}, parts)
	return w.named[named]
}

func (n *Named) label() string { return cmp.Or(n.Name, printableURI(n.URI)) }
