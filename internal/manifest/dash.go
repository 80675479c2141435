package manifest

import (
	"fmt"
	"slices"
	"strings"
)

// segmentAttributes names the attributes that resolve against the BaseURL, by element.
var segmentAttributes = map[string][]string{
	"SegmentTemplate":     {"media", "initialization", "index", "bitstreamSwitching"},
	"SegmentURL":          {"media", "index"},
	"Initialization":      {"sourceURL"},
	"RepresentationIndex": {"sourceURL"},
	"BitstreamSwitching":  {"sourceURL"},
}

// An mpd collects the edits that make one template.
//
// Relative URLs follow their BaseURL, so it is enough to move the topmost
// BaseURLs, and any URL below that does not follow.
type mpd struct {
	source string
	root   *element
	links  *resolver
	steer  bool
	edits  []edit
	// usesDocument is set once some URL turns out to rest on the MPD's own
	// address, which then needs a BaseURL.
	usesDocument bool
}

// A base is what the URLs of one level resolve against.
type base struct {
	address
	declared bool // by a BaseURL; else it is the MPD's own address
}

func parseDASH(source string, links *resolver) (plain, steered template, err error) {
	root, err := parseXML(source)
	if err != nil {
		return nil, nil, err
	}
	if root.name != "MPD" {
		return nil, nil, fmt.Errorf("not a manifest: the root element is %.40q, not MPD", root.name)
	}
	plain = (&mpd{source: source, root: root, links: links}).template()
	if steered = (&mpd{source: source, root: root, links: links, steer: true}).template(); !steered.has(perPathway) {
		steered = nil
	}
	return plain, steered, nil
}

func (m *mpd) template() template {
	m.walk(m.root, base{address: m.links.document})
	if m.usesDocument {
		m.addBaseURL()
	}
	if m.steer {
		m.addSteering()
	}
	return splice(m.source, span{0, len(m.source)}, m.edits)
}

func (m *mpd) walk(e *element, parent base) {
	current := m.baseURLs(e, parent)
	if e.name == "Representation" && !current.declared {
		m.usesDocument = true
	}
	if href, ok := e.attribute(m.source, ":href"); ok {
		// Remote elements resolve against the MPD, and bring URLs that we never see.
		if to, ok := m.documentLink(href); ok {
			m.edits = append(m.edits, replace(href, to))
			m.usesDocument = m.usesDocument || !current.declared
		}
	}
	final := !hasBaseURLBelow(e)
	for _, child := range e.children {
		switch child.name {
		case "BaseURL":
		case "Location", "PatchLocation", "ContentSteering":
			m.location(child)
		case "SegmentTemplate", "SegmentList", "SegmentBase":
			m.segments(child, current, final)
			m.walk(child, current)
		default:
			m.walk(child, current)
		}
	}
}

func (m *mpd) link(path string, a address) piece {
	return piece{kind: link, text: escapeXML(path + a.tail)}
}

// documentLink resolves a reference against the MPD's own address.
func (m *mpd) documentLink(ref span) (to piece, ours bool) {
	value := unescapeXML(ref.of(m.source))
	a, _ := m.links.resolve(m.links.document, value)
	path, ours := m.links.own(a)
	return m.link(path, a), ours && value != ""
}

// location handles an element that names where the MPD or its steering comes
// from. A steered viewer has to get both from us.
func (m *mpd) location(e *element) {
	if m.steer {
		m.remove(e)
	} else if to, ok := m.documentLink(e.content); ok {
		m.edits = append(m.edits, e.setText(m.source, to))
	}
}

func (m *mpd) remove(e *element) {
	m.edits = append(m.edits, replace(span{e.indent(m.source).start, e.end}))
}

// baseURLs moves the BaseURLs among e's children, and returns the base of its
// level: the first that is ours, else the first.
func (m *mpd) baseURLs(e *element, parent base) base {
	level, levelOurs, found, steered := parent, false, false, false
	for _, child := range e.children {
		if child.name != "BaseURL" {
			continue
		}
		a, follows := m.links.resolve(parent.address, unescapeXML(child.content.of(m.source)))
		path, ours := m.links.own(a)
		if !found || ours && !levelOurs {
			level, levelOurs, found = base{a, true}, ours, true
		}
		switch {
		case !ours || follows && parent.declared:
		case follows && e != m.root:
			m.usesDocument = true
		case !m.steer:
			m.edits = append(m.edits, child.setText(m.source, m.link(path, a)))
		case steered:
			m.remove(child)
		default:
			steered = true
			m.copyPerPathway(child, m.link(path, a))
		}
	}
	return level
}

func (m *mpd) copyPerPathway(e *element, to piece) {
	label := replace(at(nameEnd(m.source, e.start)), text(` serviceLocation="`), piece{kind: pathwayID}, text(`"`))
	if old, ok := e.attribute(m.source, "serviceLocation"); ok {
		label = replace(old, piece{kind: pathwayID})
	}
	body := splice(m.source, e.span, []edit{label, e.setText(m.source, to)})
	m.edits = append(m.edits, replace(e.span, piece{perPathway, e.separator(m.source), body}))
}

// segments moves the segment URLs in and below e that do not follow their base.
// The base is final if no lower level changes it.
func (m *mpd) segments(e *element, b base, final bool) {
	for _, name := range segmentAttributes[e.name] {
		ref, ok := e.attribute(m.source, name)
		if !ok {
			continue
		}
		a, follows := m.links.resolve(b.address, unescapeXML(ref.of(m.source)))
		path, ours := m.links.own(a)
		if follows || !ours {
			continue
		}
		to := m.link(path, a)
		// An absolute URL would escape steering, so climb from the base instead.
		if basePath, baseOurs := m.links.own(b.address); m.steer && final && baseOurs {
			to = text("./" + strings.Repeat("../", strings.Count(basePath, "/")-1) + to.text[1:])
			m.usesDocument = m.usesDocument || !b.declared
		}
		m.edits = append(m.edits, replace(ref, to))
	}
	for _, child := range e.children {
		m.segments(child, b, final)
	}
}

func hasBaseURLBelow(e *element) bool {
	return slices.ContainsFunc(e.children, func(child *element) bool {
		return slices.ContainsFunc(child.children, func(c *element) bool { return c.name == "BaseURL" }) || hasBaseURLBelow(child)
	})
}

// insert adds a child to the MPD, after those that the schema puts first.
func (m *mpd) insert(after []string, child func(separator string) template) {
	for _, next := range m.root.children {
		if !slices.Contains(after, next.name) {
			separator := next.separator(m.source)
			m.edits = append(m.edits, edit{at(next.indent(m.source).start), append(template{text(separator)}, child(separator)...)})
			return
		}
	}
}

func (m *mpd) addBaseURL() {
	name := m.root.prefix + "BaseURL"
	to := m.link(m.links.document.directory(), address{})
	m.insert([]string{"ProgramInformation"}, func(separator string) template {
		if !m.steer {
			return template{text("<" + name + ">"), to, text("</" + name + ">")}
		}
		return template{{perPathway, separator, template{
			text("<" + name + ` serviceLocation="`), {kind: pathwayID}, text(`">`), to, text("</" + name + ">"),
		}}}
	})
}

func (m *mpd) addSteering() {
	kind, _ := m.root.attribute(m.source, "type")
	location, steering := m.root.prefix+"Location", m.root.prefix+"ContentSteering"
	m.insert([]string{"ProgramInformation", "BaseURL"}, func(separator string) (t template) {
		if kind.of(m.source) == "dynamic" {
			t = template{text("<" + location + ">"), {kind: reloadURL}, text("</" + location + ">" + separator)}
		}
		return append(t, text("<"+steering+` defaultServiceLocation="`), piece{kind: pathwayID},
			text(`">`), piece{kind: serverURL}, text("</"+steering+">"))
	})
}
