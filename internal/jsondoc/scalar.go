package jsondoc

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"strings"
)

func unquote(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	var text string                   // declared this late because it escapes to the heap
	_ = json.Unmarshal(quoted, &text) // Parse has checked the syntax
	return []byte(text)
}

func (n Node) scalar(want string) []byte {
	switch n.Kind() {
	case String:
		return unquote(n.Raw())
	case Number, Bool:
		return n.Raw()
	case Object, Array:
		n.wrongKind(want)
	case Missing:
	}
	return nil
}

// Bytes returns a string or a number as trimmed text that may alias the document.
func (n Node) Bytes() []byte { return bytes.TrimSpace(n.scalar("a string")) }

// Text returns a string or a number as trimmed text.
func (n Node) Text() string { return string(n.Bytes()) }

// Exact returns a string with its surrounding spaces.
func (n Node) Exact() string { return string(n.scalar("a string")) }

// Texts returns a list of strings without its blank entries.
func (n Node) Texts() []string {
	var texts []string
	for item := range n.Items() {
		if text := item.Text(); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

// Float returns a finite number, which may be written as a string.
func (n Node) Float() float64 {
	text := n.scalar("a number")
	if text == nil {
		return 0
	}
	value, err := strconv.ParseFloat(string(bytes.TrimSpace(text)), 64)
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		n.Errorf("%.60q is not a number", text)
		return 0
	}
	return value
}

// Uint returns a whole number, which may be written as a string or as 5e10.
func (n Node) Uint() uint64 {
	if value, err := strconv.ParseUint(strings.Trim(string(n.Raw()), `" `), 10, 64); err == nil {
		return value
	}
	value := n.Float()
	if value < 0 || value >= math.MaxUint64 || value != math.Trunc(value) {
		n.Errorf("%v is not a whole number of 0 or more", value)
		return 0
	}
	return uint64(value)
}

// Bool returns true or false, which may be written as a string, or absent if
// the node is missing.
func (n Node) Bool(absent bool) bool {
	text := n.scalar("true or false")
	if text == nil {
		return absent
	}
	value, err := strconv.ParseBool(string(bytes.ToLower(bytes.TrimSpace(text))))
	if err != nil {
		n.Errorf("%.60q is neither true nor false", text)
		return absent
	}
	return value
}
