package metadata

import (
	"math/bits"
	"slices"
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
	decodeLast     // dot segments are removed before anything is decoded
	keepFragment   // "#" is an ordinary character
)

// maxDoubts bounds the work for one path at 64 readings. No real path is
// ambiguous in more ways.
const maxDoubts = 6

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

// doubts returns the points on which readings of path can differ.
func doubts(path string) reading {
	once := percentDecode(path)
	twice := percentDecode(once)
	hasDots := strings.Contains("/"+strings.ReplaceAll(twice, `\`, "/"), "/.")

	var found reading
	add := func(point reading, matters bool) {
		if matters {
			found |= point
		}
	}
	add(keepEncodedSlash, strings.Count(twice, "/") != strings.Count(path, "/") || strings.Count(twice, `\`) != strings.Count(path, `\`))
	add(keepBackslash, strings.Contains(twice, `\`))
	add(decodeTwice, once != twice)
	add(dropParameters, strings.ContainsAny(twice, ";\x00"))
	add(keepDots|keepEmpty, hasDots)
	add(decodeLast, hasDots && once != path)
	add(keepFragment, strings.Contains(path, "#"))
	return found
}

// readings returns the distinct ways to read path, or nil if there are too many.
func readings(path string) []string {
	points := doubts(path)
	if bits.OnesCount8(uint8(points)) > maxDoubts {
		return nil
	}
	paths := []string{reading(0).normalise(path)}
	for r := points; r != 0; r = (r - 1) & points { // each subset of points
		if read := r.normalise(path); !slices.Contains(paths, read) {
			paths = append(paths, read)
		}
	}
	return paths
}

func (r reading) normalise(path string) string {
	if r&keepFragment == 0 {
		path, _, _ = strings.Cut(path, "#")
	}
	if r&keepBackslash == 0 {
		path = strings.ReplaceAll(path, `\`, "/")
	}
	if r&decodeLast != 0 {
		path, r = r.removeDots(strings.Split(path, "/")), r|keepDots
	}
	if r&keepEncodedSlash == 0 {
		return r.removeDots(strings.Split(r.decode(path), "/"))
	}
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i] = strings.ReplaceAll(r.decode(segment), "/", "%2F")
	}
	return r.removeDots(segments)
}

// removeDots joins segments into a path. It overwrites the slice.
func (r reading) removeDots(segments []string) string {
	kept, isDirectory := segments[:0], false
	for _, segment := range segments {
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
