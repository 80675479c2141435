// Package jsondoc reads JSON that people wrote. It accepts the spellings that
// partners use, gives each fault a file, a line and a path, and builds no tree,
// so a list of a million prefixes costs no memory beyond its text.
package jsondoc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
)

// MaxDepth is the deepest nesting of arrays and objects that is read.
const MaxDepth = 100

// Containers of this size have their end recorded; smaller ones are scanned again.
const indexedSize = 256

type document struct {
	name       string
	data       []byte
	report     *diag.Report
	ends       map[int]int // by the container's start
	lineStarts []int       // built on first use
}

// Parse checks the syntax of data and returns its root. Faults, those found
// later through the nodes too, go to report.
func Parse(name string, data []byte, report *diag.Report) (Node, bool) {
	data, err := textfile.Decode(data)
	doc := &document{name: name, data: data, report: report, ends: map[int]int{}}
	if err != nil {
		report.Errorf("%s: %v", name, err)
		return Node{doc: doc}, false
	}
	start := doc.skipSpace(0)
	if start == len(data) {
		report.Errorf("%s: the document is empty", name)
		return Node{doc: doc}, false
	}
	if !json.Valid(data) {
		doc.reportSyntax(start)
		return Node{doc: doc}, false
	}
	if !doc.index() {
		return Node{doc: doc}, false
	}
	return Node{doc: doc, start: start, end: doc.skipValue(start)}, true
}

func (d *document) reportSyntax(start int) {
	if d.data[start] == '<' {
		d.report.Errorf("%s: this is HTML or XML, not JSON", d.position(start))
		return
	}
	err := json.Unmarshal(d.data, &struct{}{})
	offset := 0
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = max(0, int(syntax.Offset)-1)
	}
	d.report.Errorf("%s: not valid JSON: %v", d.position(offset), err)
}

func (d *document) index() bool {
	var open []int
	for i := 0; i < len(d.data); i++ {
		switch d.data[i] {
		case '"':
			i = d.skipString(i) - 1
		case '{', '[':
			if open = append(open, i); len(open) > MaxDepth {
				d.report.Errorf("%s: nested deeper than the limit of %d levels", d.position(i), MaxDepth)
				return false
			}
		case '}', ']':
			start := open[len(open)-1]
			open = open[:len(open)-1]
			if i-start >= indexedSize {
				d.ends[start] = i + 1
			}
		}
	}
	return true
}

func (d *document) position(offset int) string {
	if d.lineStarts == nil {
		start := 0
		d.lineStarts = []int{0}
		for line := range bytes.Lines(d.data) {
			if start += len(line); line[len(line)-1] == '\n' {
				d.lineStarts = append(d.lineStarts, start)
			}
		}
	}
	line, _ := slices.BinarySearch(d.lineStarts, offset+1)
	return fmt.Sprintf("%s:%d:%d", d.name, line, offset-d.lineStarts[line-1]+1)
}

// The skip methods trust the syntax, which Parse has checked.

func (d *document) skipSpace(i int) int {
	for i < len(d.data) && (d.data[i] == ' ' || d.data[i] == '\n' || d.data[i] == '\t' || d.data[i] == '\r') {
		i++
	}
	return i
}

// skipSeparator moves past the comma or colon, if any, that follows a value.
func (d *document) skipSeparator(i int) int {
	if i = d.skipSpace(i); d.data[i] == ',' || d.data[i] == ':' {
		return d.skipSpace(i + 1)
	}
	return i
}

func (d *document) skipString(i int) int {
	for i++; d.data[i] != '"'; i++ {
		if d.data[i] == '\\' {
			i++
		}
	}
	return i + 1
}

func (d *document) skipValue(i int) int {
	switch d.data[i] {
	case '"':
		return d.skipString(i)
	case '{', '[':
		return d.skipContainer(i)
	}
	if length := bytes.IndexAny(d.data[i:], ",]} \t\r\n"); length >= 0 {
		return i + length
	}
	return len(d.data)
}

func (d *document) skipContainer(i int) int {
	if end, ok := d.ends[i]; ok {
		return end
	}
	for depth := 0; ; i++ {
		switch d.data[i] {
		case '"':
			i = d.skipString(i) - 1
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
}
