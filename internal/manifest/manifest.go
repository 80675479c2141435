// Package manifest points the URIs of HLS playlists and DASH MPDs at a CDN,
// and adds content steering. Whatever it does not have to change stays byte
// for byte.
//
// A manifest is parsed once, into text with holes, and rendered per viewer.
package manifest

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/ucdn/ucdn/internal/textfile"
)

const (
	// MaxLinks bounds the URIs and XML elements of one manifest.
	MaxLinks = 200_000
	// MaxOutput bounds a rewritten manifest, in bytes.
	MaxOutput = 32 << 20
)

// Format is a kind of manifest.
type Format int

// The formats, which are told apart by content.
const (
	HLS Format = iota
	DASH
)

// MediaType returns the Content-Type of the format.
func (f Format) MediaType() string {
	if f == DASH {
		return "application/dash+xml"
	}
	return "application/vnd.apple.mpegurl"
}

// A Pathway is one CDN that a viewer may use.
type Pathway struct {
	ID     string // letters, digits, '.', '-' and '_'
	Prefix string // goes before a URI's path: "https://edge.example/prefix"
}

// Steering is what a steered manifest declares.
type Steering struct {
	Pathways  []Pathway // at least one; the viewer starts on the first
	ServerURL string    // of the steering endpoint
	ReloadURL string    // where a live MPD is fetched again
}

// A Manifest is parsed and immutable, so goroutines may share it.
type Manifest struct {
	Format  Format
	plain   template
	steered template // nil if there is nothing to steer
	size    int
}

var (
	byteOrderMark = []byte("\xef\xbb\xbf")
	errTooLarge   = fmt.Errorf("the rewritten manifest would be over %d MiB", MaxOutput>>20)
	errTooMany    = fmt.Errorf("the manifest has more than %d URIs or elements", MaxLinks)
)

// Parse reads a manifest that viewers fetch from source.
func Parse(data []byte, source Source) (*Manifest, error) {
	text, transcoded, err := toBytewise(data)
	if err != nil {
		return nil, err
	}
	start := bytes.TrimLeft(bytes.TrimPrefix(text, byteOrderMark), whiteSpace)
	links := newResolver(source)
	m := &Manifest{}
	switch {
	case bytes.HasPrefix(start, []byte("#EXTM3U")):
		m.plain, m.steered = parseHLS(string(text), links)
	case bytes.HasPrefix(start, []byte("<")):
		m.Format = DASH
		if transcoded {
			text = declareUTF8(text)
		}
		if m.plain, m.steered, err = parseDASH(string(text), links); err != nil {
			return nil, err
		}
	default:
		return nil, errors.New("not a manifest: it starts with neither #EXTM3U nor an XML tag")
	}
	if links.err != nil {
		return nil, links.err
	}
	m.size = m.plain.size() + m.steered.size()
	return m, nil
}

// toBytewise turns UTF-16 and UTF-32, which players do not read, into UTF-8.
// Any other encoding is ASCII where it matters, and is left alone.
func toBytewise(data []byte) (text []byte, transcoded bool, err error) {
	if !bytes.Contains(data[:min(len(data), 4)], []byte{0}) {
		return data, false, nil
	}
	text, err = textfile.Decode(data)
	return text, true, err
}

// Size estimates the memory that m holds, in bytes.
func (m *Manifest) Size() int { return m.size }

// HasLinks reports whether rewriting sends the viewer anywhere. It does not
// when every URI is on somebody else's host.
func (m *Manifest) HasLinks() bool { return m.plain.has(link) }

// Steerable reports whether m can carry content steering. An HLS media
// playlist cannot.
func (m *Manifest) Steerable() bool { return m.steered != nil }

// Rewrite returns the manifest with prefix before the path of each of our URIs.
func (m *Manifest) Rewrite(prefix string) ([]byte, error) {
	return m.render(m.plain, Steering{Pathways: []Pathway{{Prefix: prefix}}})
}

// Steer returns the manifest with each pathway declared and a tag that names
// the steering server. One that is not Steerable is rewritten to the first
// pathway.
func (m *Manifest) Steer(s Steering) ([]byte, error) {
	if !m.Steerable() {
		return m.Rewrite(s.Pathways[0].Prefix)
	}
	return m.render(m.steered, s)
}

func (m *Manifest) render(t template, s Steering) ([]byte, error) {
	quote := encodeUnsafe
	if m.Format == DASH {
		quote = func(url string) string { return escapeXML(encodeUnsafe(url)) }
	}
	quoted := Steering{ServerURL: quote(s.ServerURL), ReloadURL: quote(s.ReloadURL)}
	for _, p := range s.Pathways {
		quoted.Pathways = append(quoted.Pathways, Pathway{ID: quote(p.ID), Prefix: quote(p.Prefix)})
	}
	out := t.appendTo(make([]byte, 0, t.size()), &quoted, quoted.Pathways[0])
	if len(out) > MaxOutput {
		return nil, errTooLarge
	}
	return out, nil
}
