package manifest

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"io"
	"regexp"
	"strings"
)

const maxDepth = 64

// An element is a part of an XML document, by its place in the source.
type element struct {
	span            // from the start tag to the end tag
	prefix   string // with its colon
	name     string
	content  span // between the tags; empty at the end of <a/>
	children []*element
}

// parseXML checks that source is well formed, and returns its root.
func parseXML(source string) (*element, error) {
	// The decoder only finds the places. It gets ASCII of the same length,
	// so that offsets hold whatever encoding the document declares.
	ascii := []byte(source)
	for i, b := range ascii {
		if b >= 0x80 {
			ascii[i] = 'x'
		}
	}
	decoder := xml.NewDecoder(bytes.NewReader(ascii))
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	var open []*element
	for count := 0; ; {
		start := int(decoder.InputOffset())
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil, errors.New("the XML has no element")
		} else if err != nil {
			return nil, err
		}
		end := int(decoder.InputOffset())
		switch token := token.(type) {
		case xml.StartElement:
			if count++; count > MaxLinks {
				return nil, errTooMany
			} else if len(open) == maxDepth {
				return nil, fmt.Errorf("XML elements nest more than %d deep", maxDepth)
			}
			e := &element{span: span{start, end}, name: token.Name.Local, content: at(end)}
			e.prefix = source[start+1 : nameEnd(source, start)-len(e.name)]
			if len(open) > 0 {
				parent := open[len(open)-1]
				parent.children = append(parent.children, e)
			}
			open = append(open, e)
		case xml.EndElement:
			e := open[len(open)-1]
			e.content.end, e.end = start, end
			if open = open[:len(open)-1]; len(open) == 0 {
				return e, nil
			}
		}
	}
}

// nameEnd returns where the name of the tag at start ends.
func nameEnd(source string, start int) int {
	return start + strings.IndexAny(source[start:], whiteSpace+"/>")
}

// attribute finds an attribute's value, without its quotes. A name that starts
// with a colon stands for any namespace prefix.
func (e *element) attribute(source, name string) (value span, found bool) {
	for next := nameEnd(source, e.start); ; next = value.end + 1 {
		key, rest, ok := strings.Cut(source[next:e.content.start], "=")
		if !ok {
			return span{}, false
		}
		rest = strings.TrimLeft(rest, whiteSpace)
		value.start = e.content.start - len(rest) + 1
		value.end = value.start + strings.IndexByte(rest[1:], rest[0])
		key = strings.Trim(key, whiteSpace)
		if key == name || name[0] == ':' && strings.HasSuffix(key, name) {
			return value, true
		}
	}
}

// indent returns the white space before the element.
func (e *element) indent(source string) span {
	return span{len(strings.TrimRight(source[:e.start], whiteSpace)), e.start}
}

// separator returns what goes between the element and a new sibling.
func (e *element) separator(source string) string {
	indent := e.indent(source).of(source)
	if i := strings.LastIndexByte(indent, '\n'); i > 0 {
		if indent[i-1] == '\r' {
			i--
		}
		return indent[i:]
	}
	return indent
}

// setText replaces the element's text, keeping the white space around it.
func (e *element) setText(source string, with piece) edit {
	if e.content.start == e.end {
		return replace(span{e.end - len("/>"), e.end}, text(">"), with, text("</"+e.prefix+e.name+">"))
	}
	return replace(e.content.trimmed(source), with)
}

// unescapeXML returns the value of character data, without comments.
func unescapeXML(raw string) string {
	var out strings.Builder
	for raw != "" {
		plain, markup, _ := strings.Cut(raw, "<")
		out.WriteString(html.UnescapeString(plain))
		if rest, ok := strings.CutPrefix(markup, "![CDATA["); ok {
			plain, raw, _ = strings.Cut(rest, "]]>")
			out.WriteString(plain)
		} else if strings.HasPrefix(markup, "!--") {
			_, raw, _ = strings.Cut(markup, "-->")
		} else {
			_, raw, _ = strings.Cut(markup, ">")
		}
	}
	return strings.Trim(out.String(), whiteSpace)
}

var escapeXML = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&quot;", "'", "&apos;").Replace

var declaredEncoding = regexp.MustCompile(`^(<\?xml[^>]*encoding\s*=\s*["'])[^"']*`)

// declareUTF8 corrects the declaration of a document that was transcoded.
func declareUTF8(document []byte) []byte {
	return declaredEncoding.ReplaceAll(document, []byte("${1}UTF-8"))
}
