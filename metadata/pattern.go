package metadata

import (
	"reflect"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/jsondoc"
)

const maxPatternBytes = 1024

// A compiled pattern is bytes and these two wildcards.
const (
	anyRun  = -1
	anyByte = -2
)

// PatternMatch is a pattern in which * is any run of characters, ? is one
// character other than a slash, and $ escapes either or itself.
type PatternMatch struct {
	Pattern       string `mi:"pattern,required"`
	CaseSensitive bool   `mi:"case-sensitive"`

	items []int16
}

// decode also takes a bare string, as MI.Cache writes its pattern.
func (m *PatternMatch) decode(d *decoder, n jsondoc.Node) {
	if n.Kind() == jsondoc.String {
		m.Pattern = decodeString(n, property{required: true})
		m.validate(d, n)
		return
	}
	d.follow(n, "MI.PatternMatch", func(object jsondoc.Node) { d.decodeStruct(object, reflect.ValueOf(m).Elem()) })
}

func (m *PatternMatch) validate(_ *decoder, n jsondoc.Node) {
	if len(m.Pattern) > maxPatternBytes {
		n.Errorf("the pattern is longer than the limit of %d bytes", maxPatternBytes)
		return
	}
	for rest := m.Pattern; rest != ""; {
		item, length := int16(rest[0]), 1
		switch escaped, isEscape := percentEscape(rest); {
		case rest[0] == '*':
			item = anyRun
		case rest[0] == '?':
			item = anyByte
		case rest[0] == '$' && len(rest) > 1 && strings.IndexByte("$*?", rest[1]) >= 0:
			item, length = int16(rest[1]), 2
		case isEscape:
			item, length = int16(escaped), 3
		}
		m.items, rest = append(m.items, m.fold(item)), rest[length:]
	}
}

func (m *PatternMatch) fold(item int16) int16 {
	if !m.CaseSensitive && 'A' <= item && item <= 'Z' {
		return item + 'a' - 'A'
	}
	return item
}

func (m *PatternMatch) matches(text string) bool { return m.match(text, nil) }

// match matches all of text. If starts is not nil, it receives the offset in
// text of each item. Only the latest star is retried, so the work is at most
// the product of the two lengths.
func (m *PatternMatch) match(text string, starts []int) bool {
	i, at, retry, retryAt := 0, 0, -1, 0
	for i < len(m.items) || at < len(text) {
		if starts != nil {
			starts[i] = at
		}
		switch {
		case i < len(m.items) && m.items[i] == anyRun:
			if i++; i == len(m.items) {
				return true
			}
			retry, retryAt = i, at
		case i < len(m.items) && at < len(text) &&
			(m.items[i] == m.fold(int16(text[at])) || m.items[i] == anyByte && text[at] != '/'):
			i, at = i+1, at+1
		case retry < 0 || retryAt == len(text):
			return false
		default:
			retryAt++
			i, at = retry, retryAt
		}
	}
	return true
}

// wildcardText returns the parts of text that the wildcards match, joined.
func (m *PatternMatch) wildcardText(text string) (string, bool) {
	starts := make([]int, len(m.items)+1)
	if !m.match(text, starts) {
		return "", false
	}
	starts[len(m.items)] = len(text)
	var matched strings.Builder
	for i, item := range m.items {
		if item < 0 {
			matched.WriteString(text[starts[i]:starts[i+1]])
		}
	}
	return matched.String(), true
}

// hides reports the plain cases in which m matches all that later does.
func (m *PatternMatch) hides(later PatternMatch) bool {
	if len(m.items) == 0 || m.CaseSensitive && !later.CaseSensitive {
		return false
	}
	stem := m.items[:len(m.items)-1]
	isPrefix := m.items[len(stem)] == anyRun && len(later.items) >= len(stem) && slices.Equal(stem, later.items[:len(stem)])
	return isPrefix || slices.Equal(m.items, later.items)
}
