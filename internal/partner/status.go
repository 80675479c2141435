package partner

import (
	"cmp"
	"slices"
	"time"

	"github.com/ucdn/ucdn/internal/fetch"
)

// State says how current a document is.
type State string

// The states. A file is always fresh.
const (
	StateNone    State = "none"    // no good copy yet
	StateFresh   State = "fresh"   // in use
	StateStale   State = "stale"   // past its expiry, and used because fetching fails
	StateExpired State = "expired" // past max-stale, and not used
)

// Status describes a dCDN's advertisement and the documents behind it. It holds no secret.
type Status struct {
	Name string `json:"name"`
	Freshness
	Warnings []string `json:"warnings,omitempty"`
	// Documents are the others that are fetched.
	Documents []DocumentStatus `json:"documents,omitempty"`
}

// DocumentStatus describes a fetched document other than the advertisement.
type DocumentStatus struct {
	Kind string `json:"kind"`
	Freshness
}

// Freshness tells where a document comes from and how its last fetch went.
type Freshness struct {
	Source    string    `json:"source"` // a file or a redacted URL
	State     State     `json:"state"`
	FetchedAt time.Time `json:"fetched-at,omitzero"`
	Expires   time.Time `json:"expires,omitzero"`
	Error     string    `json:"error,omitempty"`
}

const maxWarnings = 400

// status tells of the advertisement in force, and of the fetches of the newest assembly.
func (p *partner) status(a *assembly, v *view) Status {
	status := Status{Name: p.name, Freshness: Freshness{Source: string(p.feeds.FCI.File), State: StateFresh}, Warnings: slices.Clone(a.warnings)}
	if a.primary != nil {
		status.Freshness = a.freshness(a.primary, v.primary, a.primary.failures > 0 || a.mismatch != nil)
		if v.expired {
			status.State = StateExpired
		}
	}
	if a.mismatch != nil {
		status.Error = cmp.Or(status.Error, a.mismatch.Error())
	}
	contents := []*content{p.files.advertisement, p.files.namespaces, p.files.networkMap}
	for _, s := range a.wanted {
		if s != a.primary {
			status.Documents = append(status.Documents, DocumentStatus{string(s.kind), a.freshness(s, s.edition, s.failures > 0)})
		}
		if s.edition != nil {
			contents = append(contents, s.edition.content)
		}
	}
	for _, c := range contents {
		if c != nil && len(status.Warnings) < maxWarnings {
			for _, warning := range c.warnings {
				status.Warnings = append(status.Warnings, p.client.Scrub(warning))
			}
		}
	}
	return status
}

func (a *assembly) freshness(s *slot, e *edition, failing bool) Freshness {
	f := Freshness{Source: fetch.Redact(s.url), State: StateNone}
	if s.err != nil {
		f.Error = s.err.Error()
	}
	switch {
	case e == nil:
		return f
	case !failing || !a.passed(e.expires):
		f.State = StateFresh
	case s.kind == kindAdvertisement || !a.passed(e.expires.Add(s.feed.MaxStale)):
		f.State = StateStale
	default:
		f.State = StateExpired
	}
	f.FetchedAt, f.Expires = e.fetchedAt, e.expires
	return f
}
