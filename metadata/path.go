package metadata

import (
	"iter"
	"strconv"
	"strings"
)

// reading is one way to interpret an unusual path. Servers disagree on each of
// these points, and we cannot know which way the dCDN goes. The zero reading
// selects the metadata; an ACL has to allow every reading.
type reading uint8

const (
	keepEncodedSlash reading = 1 << iota // %2F does not divide segments
	keepBackslash                        // browsers read it as a slash
	decodeTwice
	dropParameters // a segment ends at ";", and the path at a zero byte
	keepDots       // "." and ".." are ordinary names
	keepEmpty      // ".." may remove an empty segment, as in RFC 3986
	keepFragment   // "#" is an ordinary character
)

// isPlain reports whether all readings of path are path itself.
func isPlain(path string) bool {
	for i := range len(path) {
		switch path[i] {
		case '%', '\\', ';', '#', 0:
			return false
		case '/', '.':
			if i > 0 && path[i-1] == '/' {
				return false
			}
		}
	}
	return strings.HasPrefix(path, "/")
}

func rawPath(uri string) string {
	path, _, _ := strings.Cut(uri, "?")
	return path
}

func normalPath(uri string) string {
	if path := rawPath(uri); isPlain(path) {
		return path
	}
	return reading(0).normalise(rawPath(uri))
}

// readings yields path as each reading has it, skipping those that cannot differ.
func readings(path string) iter.Seq[string] {
	decoded := percentDecode(percentDecode(path))
	hasSeparator := strings.Count(decoded, "/") != strings.Count(path, "/") || strings.Contains(decoded, `\`)
	hasCut := strings.ContainsAny(decoded, ";\x00")
	hasDots := strings.Contains(decoded, "/.") || strings.Contains(decoded, `\.`) || strings.HasPrefix(decoded, ".")

	var relevant reading
	add := func(r reading, matters bool) {
		if matters {
			relevant |= r
		}
	}
	add(keepEncodedSlash|keepBackslash, hasSeparator)
	add(decodeTwice, percentDecode(path) != decoded)
	add(dropParameters, hasCut)
	add(keepDots|keepEmpty, hasDots)
	add(keepFragment, strings.Contains(path, "#"))

	return func(yield func(string) bool) {
		// (r - relevant) & relevant steps through the subsets of relevant, and ends at 0.
		for r := reading(0); yield(r.normalise(path)); {
			if r = (r - relevant) & relevant; r == 0 {
				return
			}
		}
	}
}

func (r reading) normalise(path string) string {
	if r&keepFragment == 0 {
		path, _, _ = strings.Cut(path, "#")
	}
	if r&keepBackslash == 0 {
		path = strings.ReplaceAll(path, `\`, "/")
	}
	if r&keepEncodedSlash == 0 {
		path = r.decode(path)
	}
	var kept []string
	isDirectory := false
	for segment := range strings.SplitSeq(path, "/") {
		if r&keepEncodedSlash != 0 {
			segment = strings.ReplaceAll(r.decode(segment), "/", "%2F")
		}
		if r&dropParameters != 0 {
			segment, _, _ = strings.Cut(segment, ";")
		}
		isDots := r&keepDots == 0 && (segment == "." || segment == "..")
		isDirectory = isDots || segment == ""
		switch {
		case isDots && segment == ".." && len(kept) > 0:
			kept = kept[:len(kept)-1]
		case !isDots && (segment != "" || r&keepEmpty != 0):
			kept = append(kept, segment)
		}
	}
	return joinSegments(kept, isDirectory)
}

func joinSegments(segments []string, isDirectory bool) string {
	var path strings.Builder
	for _, segment := range segments {
		if segment != "" {
			path.WriteByte('/')
			path.WriteString(segment)
		}
	}
	if isDirectory || path.Len() == 0 {
		path.WriteByte('/')
	}
	return path.String()
}

func (r reading) decode(text string) string {
	text = percentDecode(text)
	if r&decodeTwice != 0 {
		text = percentDecode(text)
	}
	if r&keepBackslash == 0 {
		text = strings.ReplaceAll(text, `\`, "/")
	}
	if r&dropParameters != 0 {
		text, _, _ = strings.Cut(text, "\x00")
	}
	return text
}

// percentDecode differs from url.PathUnescape in that a broken escape stays as
// it is, and does not keep the others from being decoded.
func percentDecode(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	decoded := make([]byte, 0, len(text))
	for text != "" {
		if c, ok := percentEscape(text); ok {
			decoded, text = append(decoded, c), text[3:]
		} else {
			decoded, text = append(decoded, text[0]), text[1:]
		}
	}
	return string(decoded)
}

// percentEscape decodes the escape that text starts with, if it does.
func percentEscape(text string) (byte, bool) {
	if len(text) < 3 || text[0] != '%' {
		return 0, false
	}
	c, err := strconv.ParseUint(text[1:3], 16, 8)
	return byte(c), err == nil
}
