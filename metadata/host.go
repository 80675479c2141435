package metadata

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/jsondoc"
)

// maxPaths bounds a host's tree of paths, which links can multiply.
const maxPaths = 10_000

// Host is the metadata of one host and its paths. A nil *Host has none.
type Host struct {
	all        []*Effective // the host's own, then the paths depth first
	restricted bool
}

// Effective is the metadata in force for a host or a path: its own objects and
// those that it inherits. The methods of a nil *Effective act as for no metadata.
type Effective struct {
	// Index is the position in [Host.All].
	Index int
	// ID is empty for the host itself. A path's ID depends only on the patterns
	// that lead to it, so it outlasts changes to the rest of the document.
	ID string
	// Pattern is the path pattern that leads here, or empty for the host itself.
	Pattern string
	// Objects are the objects in force.
	Objects []Object
	// Needs is what a dCDN must support to serve this content.
	Needs []Need
	// Unservable, if not empty, says why no dCDN may serve this content.
	Unservable string
	// TrafficTypes holds "vod", "live" or "object".
	TrafficTypes []string
	// Transport names the transport arrangement that the metadata asks for, and
	// TransportSelection is [BestEffort], [AttemptOrBestEffort] or [AttemptOrFailed].
	Transport, TransportSelection string
	// MaxBitrate is the media service's bit rate in bit/s, or 0.
	MaxBitrate uint64
	// MediaService is the same for all paths of one media service.
	MediaService string
	// FallbackHost is the host of the MI.FallbackTarget, without a port.
	FallbackHost string

	match    PatternMatch
	own      []Object
	children []*Effective
	access   accessLists
	cors     *CrossoriginPolicy
	cache    *Cache
	cacheKey *ComputedCacheKey
}

// Resolve returns the metadata in force for a request's raw path and query.
// Patterns see the path decoded and without empty or dot segments. A path with
// nothing to normalise costs no allocation.
func (h *Host) Resolve(uri string) *Effective {
	if h == nil {
		return nil
	}
	if len(h.all) == 1 {
		return h.all[0]
	}
	return h.resolvePath(normalPath(uri))
}

func (h *Host) resolvePath(path string) *Effective {
	e := h.all[0]
	for {
		i := slices.IndexFunc(e.children, func(child *Effective) bool { return child.match.matches(path) })
		if i < 0 {
			return e
		}
		e = e.children[i]
	}
}

// All returns everything that Resolve can return, the host's own metadata first.
func (h *Host) All() []*Effective {
	if h == nil {
		return nil
	}
	return slices.Clone(h.all)
}

func (d *decoder) host(n jsondoc.Node) *Host {
	h := &Host{}
	d.level(n, h, &Effective{})
	return h
}

// level reads a HostMetadata or a PathMetadata, which have the same shape, into
// e, whose Objects are the inherited ones.
func (d *decoder) level(n jsondoc.Node, h *Host, e *Effective) {
	refuseUnknownKeys(n, "metadata", "paths")
	e.Index, e.own = len(h.all), d.objects(n.Get("metadata"))
	e.Objects = inherit(e.Objects, e.own)
	e.summarise()
	h.all = append(h.all, e)
	h.restricted = h.restricted || e.access != accessLists{}

	for item := range n.Get("paths").Items() {
		if len(h.all) > maxPaths {
			item.Errorf("the host has more than the limit of %d paths", maxPaths)
			break
		}
		d.follow(item, "MI.PathMatch", func(path jsondoc.Node) { d.path(path, h, e) })
	}
}

func (d *decoder) path(n jsondoc.Node, h *Host, parent *Effective) {
	refuseUnknownKeys(n, "path-pattern", "path-metadata")
	var match PatternMatch
	pattern := n.Require("path-pattern")
	d.decodeInto(pattern, &match)
	switch {
	case match.Pattern == "":
	case match.Pattern[0] != '/' && match.Pattern[0] != '*':
		pattern.Errorf("%.60q matches no path: start it with / or *", match.Pattern)
	case strings.Contains(match.Pattern, "//") || strings.Contains(match.Pattern, "/./") || strings.Contains(match.Pattern, "/../"):
		pattern.Errorf("%.60q matches no path: empty and dot segments are removed before matching", match.Pattern)
	case slices.ContainsFunc(parent.children, func(earlier *Effective) bool { return earlier.match.hides(match) }):
		pattern.Warnf("%.60q is never used: an earlier pattern matches the same paths, and the first match counts", match.Pattern)
	}
	d.follow(n.Require("path-metadata"), "MI.PathMetadata", func(level jsondoc.Node) {
		id := sha256.Sum256(fmt.Appendf(nil, "%s %t %s", parent.ID, match.CaseSensitive, match.Pattern))
		child := &Effective{ID: hex.EncodeToString(id[:8]), Pattern: match.Pattern, Objects: parent.Objects, match: match}
		d.level(level, h, child)
		parent.children = append(parent.children, child)
	})
}

// inherit lets each own object replace all inherited ones of its type.
func inherit(inherited, own []Object) []Object {
	if len(own) == 0 {
		return inherited
	}
	kept := slices.DeleteFunc(slices.Clone(inherited), func(o Object) bool { return hasType(own, o.Type) })
	return append(kept, own...)
}

func hasType(objects []Object, name string) bool {
	return slices.ContainsFunc(objects, func(o Object) bool { return strings.EqualFold(o.Type, name) })
}

// summarise works out, once, what each request would otherwise look for in Objects.
func (e *Effective) summarise() {
	var needs needList
	needs.addObjects(e.Objects)
	e.Needs, e.Unservable = needs.needs, needs.unservable
	e.access = findAccessLists(e.Objects)
	for _, o := range e.Objects {
		switch v := o.applicable().(type) {
		case *TrafficType:
			if !slices.Contains(e.TrafficTypes, v.registered()) {
				e.TrafficTypes = append(e.TrafficTypes, v.registered())
			}
		case *CdnTransport:
			e.Transport, e.TransportSelection = v.Name, cmp.Or(v.Selection, BestEffort)
		case *MediaServiceDescription:
			e.MaxBitrate, e.MediaService = v.MaximumBitrate, cmp.Or(v.Name, v.place)
		case *FallbackTarget:
			e.FallbackHost = v.Host.name()
		case *CrossoriginPolicy:
			e.cors = v
		case *Cache:
			e.cache = v
		case *ComputedCacheKey:
			e.cacheKey = v
		}
	}
}
