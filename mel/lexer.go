package mel

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	tokenEnd    tokenKind = iota
	tokenSymbol           // an operator, a bracket, or a keyword that is an operator
	tokenName
	tokenNumber
	tokenString
)

type token struct {
	kind       tokenKind
	text       string // of a string: without quotes and escapes
	start, end int
}

// symbols has each operator before any that is a prefix of it.
var symbols = []string{
	"==", "!=", ">=", "<=", "*=", "~=",
	"=", "!", ">", "<", "+", "-", "*", "/", "%", ".", "?", ":", "(", ")", ",",
}

// strayHints name the right spelling for characters that other languages use.
var strayHints = map[rune]string{
	'&': `; write "and"`, '|': `; write "or"`, '~': `; the regular expression operator is "~="`,
	'‘': "; use straight quotes", '’': "; use straight quotes",
	'“': "; use straight quotes", '”': "; use straight quotes",
}

// lex splits src into tokens, the last of which is tokenEnd.
func lex(src string) ([]token, *fault) {
	var tokens []token
	for at := 0; ; {
		at = len(src) - len(strings.TrimLeftFunc(src[at:], unicode.IsSpace))
		if at == len(src) {
			return append(tokens, token{start: at, end: at}), nil
		}
		next, f := lexToken(src, at)
		if f != nil {
			return nil, f
		}
		tokens = append(tokens, next)
		at = next.end
	}
}

func lexToken(src string, at int) (token, *fault) {
	rest := src[at:]
	take := func(kind tokenKind, length int) token {
		return token{kind: kind, text: rest[:length], start: at, end: at + length}
	}
	switch c := rest[0]; {
	case c == '\'' || c == '"':
		return lexString(src, at)
	case isDigit(c):
		length, _ := scanNumber(rest)
		return take(tokenNumber, length), nil
	case c == '$' || isNameByte(c):
		name := take(tokenName, scanName(rest))
		switch name.text {
		case "and", "or", "not", "ipmatch":
			name.kind = tokenSymbol
		}
		return name, nil
	}
	for _, symbol := range symbols {
		if strings.HasPrefix(rest, symbol) {
			return take(tokenSymbol, len(symbol)), nil
		}
	}
	stray, _ := utf8.DecodeRuneInString(rest)
	return token{}, faultf(at, "unexpected character %q%s", stray, strayHints[stray])
}

// lexString reads a quoted string. A backslash escapes only the quote and
// itself, so that regular expressions need no doubling.
func lexString(src string, start int) (token, *fault) {
	quote := src[start]
	var text strings.Builder
	for i := start + 1; i < len(src); i++ {
		switch {
		case src[i] == quote:
			return token{kind: tokenString, text: text.String(), start: start, end: i + 1}, nil
		case src[i] == '\\' && i+1 < len(src) && (src[i+1] == quote || src[i+1] == '\\'):
			i++
		}
		text.WriteByte(src[i])
	}
	return token{}, faultf(start, "string has no closing quote")
}

// scanName measures the name that starts s. A dot belongs to it only before a
// name character, and a hyphen only inside a header name or a query key.
func scanName(s string) int {
	keyed := hasKeyedPrefix(strings.TrimPrefix(s, "$"))
	i := 1
	for i < len(s) {
		joins := s[i] == '.' || s[i] == '-' && keyed
		if !isNameByte(s[i]) && (!joins || i+1 == len(s) || !isNameByte(s[i+1])) {
			break
		}
		i++
	}
	return i
}

// scanNumber measures the unsigned decimal number that starts s.
func scanNumber(s string) (length int, isReal bool) {
	length = skipDigits(s, 0)
	if length == 0 {
		return 0, false
	}
	if length < len(s) && s[length] == '.' {
		if end := skipDigits(s, length+1); end > length+1 {
			length, isReal = end, true
		}
	}
	if length < len(s) && (s[length] == 'e' || s[length] == 'E') {
		exponent := length + 1
		if exponent < len(s) && (s[exponent] == '+' || s[exponent] == '-') {
			exponent++
		}
		if end := skipDigits(s, exponent); end > exponent {
			length, isReal = end, true
		}
	}
	return length, isReal
}

func skipDigits(s string, i int) int {
	for i < len(s) && isDigit(s[i]) {
		i++
	}
	return i
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isNameByte(c byte) bool {
	return isDigit(c) || c == '_' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}
