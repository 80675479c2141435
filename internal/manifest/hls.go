package manifest

import (
	"strings"
)

const (
	tagVariant   = "EXT-X-STREAM-INF"
	tagIFrames   = "EXT-X-I-FRAME-STREAM-INF"
	tagImages    = "EXT-X-IMAGE-STREAM-INF"
	tagRendition = "EXT-X-MEDIA"
	tagSteering  = "EXT-X-CONTENT-STEERING"
)

// uriAttributes names the attributes that hold a URI, by tag.
// EXT-X-RENDITION-REPORT is absent on purpose: its URI has to stay relative
// to the playlist, since players match it against the playlists they know.
var uriAttributes = map[string][]string{
	tagRendition:         {"URI"},
	tagIFrames:           {"URI"},
	tagImages:            {"URI"},
	tagSteering:          {"SERVER-URI"},
	"EXT-X-SESSION-DATA": {"URI"},
	"EXT-X-SESSION-KEY":  {"URI"},
	"EXT-X-KEY":          {"URI"},
	"EXT-X-MAP":          {"URI"},
	"EXT-X-PART":         {"URI"},
	"EXT-X-PRELOAD-HINT": {"URI"},
	"EXT-X-DATERANGE":    {"X-ASSET-URI", "X-ASSET-LIST"},
}

// groupTypes are the rendition groups that are fetched, and so belong to a
// pathway. Closed captions travel inside the video.
var groupTypes = []string{"AUDIO", "VIDEO", "SUBTITLES"}

type playlist struct {
	source    string
	links     *resolver
	variables map[string]string
}

func parseHLS(source string, links *resolver) (plain, steered template) {
	p := &playlist{source: source, links: links, variables: map[string]string{}}
	var edits []edit
	multivariant, count := false, 0
	for l := range lines(source) {
		if l.tag == "" || l.tag == tagVariant || uriAttributes[l.tag] != nil {
			if count++; count > MaxLinks {
				links.err = errTooMany
				return nil, nil
			}
		}
		if l.tag == "EXT-X-DEFINE" {
			p.define(l)
		}
		multivariant = multivariant || l.tag == tagVariant
		edits = append(edits, p.linkEdits(l)...)
	}
	plain = splice(source, span{0, len(source)}, edits)
	if multivariant && plain.has(link) {
		steered = p.steered()
	}
	return plain, steered
}

func (p *playlist) define(l line) {
	if name := l.get(p.source, "NAME"); name != "" {
		p.variables[name] = l.get(p.source, "VALUE")
	}
}

// linkEdits points the URIs of one line at the pathway.
func (p *playlist) linkEdits(l line) (edits []edit) {
	add := func(ref span) {
		if uri, ok := p.own(ref.of(p.source)); ok {
			edits = append(edits, replace(ref, piece{kind: link, text: uri}))
		}
	}
	if l.tag == "" {
		add(l.span)
	}
	for _, name := range uriAttributes[l.tag] {
		if ref, ok := l.attribute(p.source, name); ok {
			add(ref.trimmed(p.source))
		}
	}
	return edits
}

// own returns the path and query that ref has on our host, if it is ours.
func (p *playlist) own(ref string) (uri string, ok bool) {
	// A leading variable may hold a whole URL, so it has to be known.
	if rest, ok := strings.CutPrefix(ref, "{$"); ok {
		name, rest, _ := strings.Cut(rest, "}")
		value, known := p.variables[name]
		if !known || p.links.err != nil || strings.Contains(value, `"`) {
			return "", false
		}
		ref = value + rest
	}
	if ref == "" {
		return "", false
	}
	a, _ := p.links.resolve(p.links.document, ref)
	path, ok := p.links.own(a)
	return path + a.tail, ok
}
