package diag

import (
	"strings"
	"unicode"
)

// Printable keeps a partner's text from moving a terminal's cursor or breaking a table.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
