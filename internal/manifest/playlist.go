package manifest

import (
	"iter"
	"strings"
)

// A line is a tag or a URI of an HLS playlist.
type line struct {
	span         // without white space and the line end
	next  int    // where the following line starts
	tag   string // "EXT-X-KEY"; empty for a URI
	value span   // what follows the tag's colon
}

// lines yields the tags and URIs of a playlist, leaving out comments.
func lines(source string) iter.Seq[line] {
	return func(yield func(line) bool) {
		for start := len(source) - len(strings.TrimPrefix(source, string(byteOrderMark))); start < len(source); {
			end, next := lineEnd(source, start)
			l := line{span: span{start, end}.trimmed(source), next: next}
			start = next
			content := l.of(source)
			if strings.HasPrefix(content, "#EXT") {
				name, value, _ := strings.Cut(content[1:], ":")
				l.tag, l.value = strings.TrimRight(name, whiteSpace), span{l.end - len(value), l.end}
			} else if content == "" || content[0] == '#' {
				continue
			}
			if !yield(l) {
				return
			}
		}
	}
}

// lineEnd finds the end of the line at start. As in players, a lone CR ends one too.
func lineEnd(source string, start int) (end, next int) {
	i := strings.IndexAny(source[start:], "\r\n")
	switch {
	case i < 0:
		return len(source), len(source)
	case strings.HasPrefix(source[start+i:], "\r\n"):
		return start + i, start + i + 2
	}
	return start + i, start + i + 1
}

// newline returns the line end that the manifest uses.
func newline(source string) string {
	if end, next := lineEnd(source, 0); next > end {
		return source[end:next]
	}
	return "\n"
}

// attribute finds a value in the tag's attribute list (RFC 8216 section 4.2).
// The span leaves out the quotes.
func (l line) attribute(source, name string) (value span, found bool) {
	for next := l.value.start; next < l.end; {
		key, rest, ok := strings.Cut(source[next:l.end], "=")
		if !ok {
			break
		}
		rest = strings.TrimLeft(rest, whiteSpace)
		rest, quoted := strings.CutPrefix(rest, `"`)
		delimiter := ","
		if quoted {
			delimiter = `"`
		}
		content, _, _ := strings.Cut(rest, delimiter)
		value = span{l.end - len(rest), l.end - len(rest) + len(content)}
		if strings.TrimSpace(key[strings.LastIndexByte(key, ',')+1:]) == name {
			return value, true
		}
		next = value.end + 1
	}
	return span{}, false
}

// get returns the value of an attribute, or "".
func (l line) get(source, name string) string {
	value, _ := l.attribute(source, name)
	return value.of(source)
}
