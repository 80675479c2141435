// Package steering ranks the pathways of a viewer for HLS and DASH content
// steering. It keeps no state: a session travels in the URLs that the player
// is given, so any node can answer any poll.
package steering

import (
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/manifest"
	"github.com/ucdn/ucdn/router"
)

const (
	// FallbackID is the pathway of a service's fallback. No dCDN's name starts with an underscore.
	FallbackID = "_fallback"
	// MaxPathways bounds a manifest, which repeats its variants for each.
	MaxPathways = 8
)

// A Session is one viewer of one manifest.
type Session struct {
	Viewer   uint64   // decides at which share the viewer leaves a dCDN
	Current  string   // the pathway in use
	Declared []string // the pathways that the player knows
}

// Start begins the session of a viewer whom Route has given to chosen.
func Start(table *router.Table, r router.Request, chosen router.Decision) Session {
	// Route drew at random, and polls draw by Viewer. Unless the two agree, a
	// viewer admitted at a share of one half would be sent away at once half
	// of the time.
	const maxDraws = 64
	s := Session{Current: pathwayID(chosen)}
	for range maxDraws {
		if s.Viewer = rand.Uint64() | 1; slices.Contains(s.admitting(table, r), s.Current) {
			break
		}
	}
	return s
}

func pathwayID(d router.Decision) string {
	if d.Outcome == router.Fallback {
		return FallbackID
	}
	return d.DCDN
}

// isPathway is false for a recursive dCDN, whose URLs are known only one at a time.
func isPathway(d router.Decision) bool { return d.Target != nil && !d.Recursive }

// Prefix returns what d puts before the path of a URL.
func Prefix(d router.Decision, r router.Request) string {
	r.URI = "/"
	return strings.TrimSuffix(string(d.AppendLocation(nil, &r)), "/")
}

// admitting returns the pathways that have room for the viewer, best first.
// It counts nothing.
func (s Session) admitting(table *router.Table, r router.Request) (ids []string) {
	r.DryRun, r.Viewer = true, s.Viewer
	for _, d := range table.Rank(&r) {
		if isPathway(d) {
			ids = append(ids, pathwayID(d))
		}
	}
	return ids
}

// Declare returns the pathways for a manifest, and records them. They include
// the dCDNs that are full now, since a player learns no others later. The one
// to start on comes first.
func (s *Session) Declare(table *router.Table, r router.Request) []manifest.Pathway {
	r.DryRun, r.Viewer = true, s.Viewer
	var pathways []manifest.Pathway
	for _, d := range table.Offers(&r) {
		if !isPathway(d) {
			continue
		}
		p := manifest.Pathway{ID: pathwayID(d), Prefix: Prefix(d, r)}
		if p.ID == s.Current {
			pathways = slices.Insert(pathways, 0, p)
		} else {
			pathways = append(pathways, p)
		}
	}
	if len(pathways) > MaxPathways {
		// The last is the fallback, if there is one.
		pathways = slices.Delete(pathways, MaxPathways-1, len(pathways)-1)
	}
	s.Declared = nil
	for _, p := range pathways {
		s.Declared = append(s.Declared, p.ID)
	}
	return pathways
}

// Steer returns the pathways that the player should use, best first, and moves
// the session to the first. The viewer stays where it is while there is room,
// or if there is room nowhere. A full dCDN is left out, so that a player never
// fails over to one.
func (s *Session) Steer(table *router.Table, r router.Request) []string {
	order := slices.DeleteFunc(s.admitting(table, r), func(id string) bool {
		return s.Declared != nil && !slices.Contains(s.Declared, id)
	})
	if i := slices.Index(order, s.Current); i > 0 {
		order = slices.Insert(slices.Delete(order, i, i+1), 0, s.Current)
	} else if len(order) == 0 {
		order = []string{s.Current}
	}
	s.Current = order[0]
	return order
}

// A Manifest is the answer to a poll.
type Manifest struct {
	Version   int      `json:"VERSION"`
	TTL       int      `json:"TTL"`
	ReloadURI string   `json:"RELOAD-URI"`
	Priority  []string `json:"PATHWAY-PRIORITY"`
	// LegacyPriority repeats Priority under the name that early dash.js reads.
	LegacyPriority []string `json:"SERVICE-LOCATION-PRIORITY,omitempty"`
}
