package manifest

import (
	"slices"
	"unsafe"
)

// A template is a manifest with holes for what differs between viewers.
type template []piece

type pieceKind uint8

const (
	literal    pieceKind = iota
	link                 // the pathway's prefix, then text
	pathwayID            // of the pathway being written; outside perPathway, of the first
	perPathway           // body once for each pathway, with text between
	serverURL
	reloadURL
)

type piece struct {
	kind pieceKind
	text string
	body template
}

func text(s string) piece { return piece{text: s} }

func (t template) appendTo(out []byte, s *Steering, current Pathway) []byte {
	for _, p := range t {
		if len(out) > MaxOutput {
			break
		}
		switch p.kind {
		case literal:
			out = append(out, p.text...)
		case link:
			out = append(append(out, current.Prefix...), p.text...)
		case pathwayID:
			out = append(out, current.ID...)
		case serverURL:
			out = append(out, s.ServerURL...)
		case reloadURL:
			out = append(out, s.ReloadURL...)
		case perPathway:
			for i, pathway := range s.Pathways {
				if i > 0 {
					out = append(out, p.text...)
				}
				out = p.body.appendTo(out, s, pathway)
			}
		}
	}
	return out
}

func (t template) has(kind pieceKind) bool {
	return slices.ContainsFunc(t, func(p piece) bool { return p.kind == kind || p.body.has(kind) })
}

func (t template) size() int {
	total := len(t) * int(unsafe.Sizeof(piece{}))
	for _, p := range t {
		total += len(p.text) + p.body.size()
	}
	return total
}

// A span is a range of bytes in the manifest.
type span struct{ start, end int }

func at(offset int) span { return span{offset, offset} }

func (s span) of(source string) string { return source[s.start:s.end] }

// trimmed returns s without the white space around it.
func (s span) trimmed(source string) span {
	for s.start < s.end && isSpace(source[s.start]) {
		s.start++
	}
	for s.start < s.end && isSpace(source[s.end-1]) {
		s.end--
	}
	return s
}

const whiteSpace = " \t\r\n"

func isSpace(b byte) bool { return b == ' ' || b == '\t' || b == '\r' || b == '\n' }

// An edit replaces a span. An empty span inserts, and an empty template deletes.
type edit struct {
	span
	with template
}

func replace(s span, with ...piece) edit { return edit{s, with} }

// splice returns a part of source with edits made. Insertions at one place
// keep their order; an edit inside an earlier one is dropped with what it edits.
func splice(source string, part span, edits []edit) template {
	slices.SortStableFunc(edits, func(a, b edit) int {
		if a.start != b.start {
			return a.start - b.start
		}
		return min(a.end-a.start, 1) - min(b.end-b.start, 1)
	})
	out := make(template, 0, 2*len(edits)+1)
	next := part.start
	for _, e := range edits {
		if e.start < next {
			continue
		}
		out = append(append(out, text(source[next:e.start])), e.with...)
		next = e.end
	}
	return append(out, text(source[next:part.end]))
}
