package httpfront

import (
	"net/http"
	"net/textproto"
	"strings"

	"github.com/ucdn/ucdn/internal/answer"
)

// head is a request that the fast path has read. Its strings alias the read
// buffer.
type head struct {
	method, uri, host, origin string
	forwarding                answer.Forwarding
	fields                    string // the header lines, each with its CRLF
	http10                    bool
	closing                   bool // the connection ends with this request
}

// parse reads a plain request: a GET or HEAD of an absolute path, with no
// body and well-formed lines. It returns the length, or 0 for anything else,
// a request that is not all there included. It never finds fault: what it
// declines is for net/http to judge, and what it accepts net/http would read
// the same way.
func (h *head) parse(data string) int {
	*h = head{}
	rest, ok := h.parseRequestLine(data)
	if !ok {
		return 0
	}
	fields := rest
	var seen fieldSet
	for !strings.HasPrefix(rest, "\r\n") {
		colon := span(rest, tokenByte)
		if colon == 0 || colon == len(rest) || rest[colon] != ':' {
			return 0
		}
		name, line := rest[:colon], rest[colon+1:]
		end := span(line, valueByte)
		if !strings.HasPrefix(line[end:], "\r\n") {
			return 0
		}
		if field := fieldNamed(name); field != 0 {
			if seen&field != 0 || !h.take(field, textproto.TrimString(line[:end])) {
				return 0
			}
			seen |= field
		}
		rest = line[end+2:]
	}
	if h.host == "" {
		return 0
	}
	h.fields = fields[:len(fields)-len(rest)]
	return len(data) - len(rest) + 2
}

func (h *head) parseRequestLine(data string) (rest string, ok bool) {
	switch {
	case strings.HasPrefix(data, "GET /"):
		h.method = http.MethodGet
	case strings.HasPrefix(data, "HEAD /"):
		h.method = http.MethodHead
	default:
		return "", false
	}
	rest = data[len(h.method)+1:]
	end := span(rest, targetByte)
	h.uri, rest = rest[:end], rest[end:]
	switch {
	case strings.HasPrefix(rest, " HTTP/1.1\r\n"):
	case strings.HasPrefix(rest, " HTTP/1.0\r\n"):
		h.http10, h.closing = true, true
	default:
		return "", false
	}
	return rest[len(" HTTP/1.1\r\n"):], answer.PathEscapesValid(h.uri)
}

// fieldSet names the header fields that bear on the answer or the framing.
type fieldSet uint8

const (
	fieldHost fieldSet = 1 << iota
	fieldOrigin
	fieldConnection
	fieldForwarded
	fieldForwardedFor
	fieldForwardedProto
	fieldUnusual
)

func fieldNamed(name string) fieldSet {
	switch {
	case isNamed(name, "host"):
		return fieldHost
	case isNamed(name, "x-forwarded-for"):
		return fieldForwardedFor
	case isNamed(name, "x-forwarded-proto"):
		return fieldForwardedProto
	case isNamed(name, "origin"):
		return fieldOrigin
	case isNamed(name, "connection"):
		return fieldConnection
	case isNamed(name, "forwarded"):
		return fieldForwarded
	case announcesBody(name), isNamed(name, "expect"):
		return fieldUnusual
	}
	return 0
}

func announcesBody(name string) bool {
	return isNamed(name, "content-length") || isNamed(name, "transfer-encoding")
}

// isNamed compares without case. Setting bit 5 folds letters, and turns no
// other token byte into a letter or a hyphen.
func isNamed(name, lower string) bool {
	if len(name) != len(lower) {
		return false
	}
	for i := range len(lower) {
		if name[i]|0x20 != lower[i] {
			return false
		}
	}
	return true
}

// take records a field, and reports whether the request is still plain.
func (h *head) take(field fieldSet, value string) bool {
	switch field {
	case fieldHost:
		h.host = value
		return span(value, hostByte) == len(value)
	case fieldOrigin:
		h.origin = value
	case fieldForwarded:
		h.forwarding.Forwarded = value
	case fieldForwardedFor:
		h.forwarding.For = value
	case fieldForwardedProto:
		h.forwarding.Proto = value
	case fieldConnection:
		h.closing = isNamed(value, "close")
		return h.closing || isNamed(value, "keep-alive")
	default:
		return false
	}
	return true
}

// fill sets header to what net/http would have made of the fields.
func (h *head) fill(header http.Header) {
	clear(header)
	for line := range strings.Lines(h.fields) {
		if name, value, _ := strings.Cut(line, ":"); !isNamed(name, "host") {
			header.Add(name, textproto.TrimString(value))
		}
	}
	if _, set := header["Cache-Control"]; !set && header.Get("Pragma") == "no-cache" {
		header.Set("Cache-Control", "no-cache")
	}
}

// frame finds the blank line that ends a request head, as leniently as
// net/http does. The size is 0 if there is none yet.
func frame(data string) (size int, hasBody bool) {
	for line := range strings.Lines(data) {
		size += len(line)
		if line == "\r\n" || line == "\n" {
			return size, hasBody
		}
		name, _, _ := strings.Cut(line, ":")
		hasBody = hasBody || announcesBody(name)
	}
	return 0, false
}

// The places in which a byte may stand.
const (
	tokenByte uint8 = 1 << iota
	valueByte
	targetByte
	hostByte
)

var byteClasses = func() (classes [256]uint8) {
	for c := range classes {
		alphanumeric := '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z'
		if alphanumeric || strings.ContainsRune("!#$%&'*+-.^_`|~", rune(c)) {
			classes[c] |= tokenByte
		}
		if alphanumeric || strings.ContainsRune("-._:[]", rune(c)) {
			classes[c] |= hostByte
		}
		if c == '\t' || c >= ' ' && c != 0x7f {
			classes[c] |= valueByte
		}
		if c > ' ' && c != 0x7f {
			classes[c] |= targetByte
		}
	}
	return classes
}()

// span returns the length of the longest prefix of s within a class.
func span(s string, class uint8) int {
	for i := range len(s) {
		if byteClasses[s[i]]&class == 0 {
			return i
		}
	}
	return len(s)
}
