package manifest

import (
	"cmp"
	"slices"
)

// An entry is a tag of a multivariant playlist, with the URI line of a variant.
type entry struct {
	line
	uri line // the tag's own line, unless it is a variant
}

func (e entry) isStream() bool {
	return e.tag == tagVariant || e.tag == tagIFrames || e.tag == tagImages
}

type group struct{ kind, id string }

func (p *playlist) entries() (entries []entry) {
	open := -1 // the variant that waits for its URI
	for l := range lines(p.source) {
		switch {
		case l.tag == "" && open >= 0:
			entries[open].uri = l
			entries, open = entries[:open+1], -1
		case uriAttributes[l.tag] != nil || l.tag == tagVariant:
			if l.tag == tagVariant {
				open = len(entries)
			}
			entries = append(entries, entry{l, l})
		}
	}
	return entries
}

// steered writes each variant and rendition once for each pathway. Where the
// origin declares pathways itself, one is the model and the others are dropped.
// It returns nil if no variant is ours.
func (p *playlist) steered() template {
	entries := p.entries()
	model, ok := p.modelPathway(entries)
	if !ok {
		return nil
	}
	dropped := p.droppedGroups(entries, model)
	eol := newline(p.source)
	var edits []edit
	tagged := false
	for _, e := range entries {
		if !tagged && (e.isStream() || e.tag == tagRendition || e.tag == tagSteering) {
			tagged = true
			edits = append(edits, replace(at(e.start),
				text("#"+tagSteering+`:SERVER-URI="`), piece{kind: serverURL},
				text(`",PATHWAY-ID="`), piece{kind: pathwayID}, text(`"`+eol)))
		}
		whole := span{e.start, e.uri.end}
		switch {
		case e.tag == tagSteering,
			e.isStream() && p.pathway(e) != model,
			e.tag == tagRendition && dropped[p.group(e)]:
			edits = append(edits, replace(span{e.start, e.uri.next}))
		case e.isStream():
			edits = append(edits, replace(whole, piece{perPathway, eol, splice(p.source, whole, p.streamEdits(e))}))
		case e.tag == tagRendition && slices.Contains(groupTypes, p.group(e).kind):
			copied := append(p.linkEdits(e.line), p.renameGroup(e.line, "GROUP-ID")...)
			edits = append(edits, replace(whole, piece{perPathway, eol, splice(p.source, whole, copied)}))
		default:
			edits = append(edits, p.linkEdits(e.line)...)
		}
	}
	return splice(p.source, span{0, len(p.source)}, edits)
}

func (p *playlist) pathway(e entry) string { return cmp.Or(e.get(p.source, "PATHWAY-ID"), ".") }

func (p *playlist) group(e entry) group {
	return group{e.get(p.source, "TYPE"), e.get(p.source, "GROUP-ID")}
}

// modelPathway returns the pathway of the first variant that is ours.
func (p *playlist) modelPathway(entries []entry) (id string, ok bool) {
	for _, e := range entries {
		if e.tag == tagVariant && e.uri.tag == "" && len(p.linkEdits(e.uri)) > 0 {
			return p.pathway(e), true
		}
	}
	return "", false
}

// droppedGroups returns true for the groups that only other pathways use.
func (p *playlist) droppedGroups(entries []entry, model string) map[group]bool {
	dropped := map[group]bool{}
	for _, e := range entries {
		if !e.isStream() {
			continue
		}
		for _, kind := range groupTypes {
			g := group{kind, e.get(p.source, kind)}
			if unused, seen := dropped[g]; unused || !seen {
				dropped[g] = p.pathway(e) != model
			}
		}
	}
	return dropped
}

func (p *playlist) streamEdits(e entry) []edit {
	edits := p.linkEdits(e.uri)
	for _, kind := range groupTypes {
		edits = append(edits, p.renameGroup(e.line, kind)...)
	}
	if id, ok := e.attribute(p.source, "PATHWAY-ID"); ok {
		return append(edits, replace(id, piece{kind: pathwayID}))
	}
	separator := ","
	if p.source[e.end-1] == ',' {
		separator = ""
	}
	return append(edits, replace(at(e.end), text(separator+`PATHWAY-ID="`), piece{kind: pathwayID}, text(`"`)))
}

// renameGroup gives each pathway its own copy of the group that an attribute names.
func (p *playlist) renameGroup(l line, attribute string) []edit {
	id, ok := l.attribute(p.source, attribute)
	if !ok {
		return nil
	}
	return []edit{replace(at(id.end), text("@"), piece{kind: pathwayID})}
}
