package jsondoc

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
)

// Kind is the JSON type of a node.
type Kind uint8

// The kinds. Missing is an absent key or null.
const (
	Missing Kind = iota
	Object
	Array
	String
	Number
	Bool
)

func (k Kind) String() string {
	return [...]string{"nothing", "an object", "an array", "a string", "a number", "true or false"}[k]
}

// Node is one value of a document. Reading a missing node gives a zero value
// and no fault; reading a node of the wrong kind reports an error.
type Node struct {
	doc        *document
	start, end int // equal for an absent key, which stands at its parent
	parent     *Node
	key        string
	index      int // from 1 in an array, else 0
}

// Kind returns the node's JSON type.
func (n Node) Kind() Kind {
	if n.start == n.end {
		return Missing
	}
	switch n.doc.data[n.start] {
	case '{':
		return Object
	case '[':
		return Array
	case '"':
		return String
	case 't', 'f':
		return Bool
	case 'n':
		return Missing
	}
	return Number
}

// Exists reports whether the node is present and not null.
func (n Node) Exists() bool { return n.Kind() != Missing }

// Raw returns the node's JSON text, which aliases the document.
func (n Node) Raw() []byte {
	if n.start == n.end {
		return nil
	}
	return n.doc.data[n.start:n.end:n.end]
}

// Object reports whether the node is an object, and an error if it is not.
func (n Node) Object() bool {
	// An absent key was reported by Require, or was optional.
	if n.Kind() != Object && n.start != n.end {
		n.wrongKind("an object")
	}
	return n.Kind() == Object
}

// Fields yields the keys and values of an object, and nothing for other kinds.
func (n Node) Fields() iter.Seq2[string, Node] {
	return func(yield func(string, Node) bool) {
		if n.Kind() != Object {
			return
		}
		parent, doc := new(n), n.doc
		for i := doc.skipSpace(n.start + 1); doc.data[i] != '}'; {
			keyEnd := doc.skipString(i)
			key := string(unquote(doc.data[i:keyEnd]))
			start := doc.skipSeparator(keyEnd)
			end := doc.skipValue(start)
			if !yield(key, Node{doc: doc, start: start, end: end, parent: parent, key: key}) {
				return
			}
			i = doc.skipSeparator(end)
		}
	}
}

// Items yields the elements of an array. A lone value counts as a list of one.
func (n Node) Items() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		if n.Kind() != Array {
			if n.Exists() {
				yield(n)
			}
			return
		}
		parent, doc := new(n), n.doc
		for i, index := doc.skipSpace(n.start+1), 1; doc.data[i] != ']'; index++ {
			end := doc.skipValue(i)
			if !yield(Node{doc: doc, start: i, end: end, parent: parent, index: index}) {
				return
			}
			i = doc.skipSeparator(end)
		}
	}
}

// Get returns the value of key or of one of its other spellings, whatever the
// letter case. Of a repeated key the last counts, with a warning.
func (n Node) Get(key string, aliases ...string) Node {
	var found Node
	for name, value := range n.Fields() {
		if !sameKey(name, key) && !isOneOf(name, aliases) {
			continue
		}
		if found.Exists() {
			if !value.Exists() {
				continue
			}
			value.Warnf("the key is given twice; the last one counts")
		}
		found = value
	}
	if found.doc == nil {
		return Node{doc: n.doc, start: n.start, end: n.start, parent: new(n), key: key}
	}
	return found
}

// Require is Get for a mandatory key.
func (n Node) Require(key string, aliases ...string) Node {
	value := n.Get(key, aliases...)
	if !value.Exists() && n.Object() {
		n.Errorf("%q is missing", key)
	}
	return value
}

// Unknown warns of each key that is not among known.
func (n Node) Unknown(known ...string) {
	for name, value := range n.Fields() {
		if !isOneOf(name, known) {
			value.Warnf("unknown key, ignored%s", diag.Suggest(name, known))
		}
	}
}

func sameKey(name, key string) bool { return strings.EqualFold(strings.TrimSpace(name), key) }

func isOneOf(name string, keys []string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return sameKey(name, key) })
}

// Place returns "file:line:column: path".
func (n Node) Place() string {
	if path := strings.TrimPrefix(n.path(), "."); path != "" {
		return n.doc.position(n.start) + ": " + path
	}
	return n.doc.position(n.start)
}

func (n Node) path() string {
	const longestKey = 60
	switch {
	case n.parent == nil:
		return ""
	case n.index > 0:
		return n.parent.path() + "[" + strconv.Itoa(n.index-1) + "]"
	case len(n.key) > longestKey || strings.ContainsFunc(n.key, func(r rune) bool { return r <= ' ' || r > '~' }):
		return fmt.Sprintf("%s[%.*q]", n.parent.path(), longestKey, n.key)
	}
	return n.parent.path() + "." + n.key
}

// place defers the work of Place until a report really lists the fault.
type place struct{ node Node }

func (p place) String() string { return p.node.Place() }

// Errorf reports an error at the node.
func (n Node) Errorf(format string, args ...any) {
	n.doc.report.Errorf("%s: %s", place{n}, fmt.Sprintf(format, args...))
}

// Warnf reports a warning at the node.
func (n Node) Warnf(format string, args ...any) {
	n.doc.report.Warnf("%s: %s", place{n}, fmt.Sprintf(format, args...))
}

func (n Node) wrongKind(want string) { n.Errorf("expected %s, found %s", want, n.Kind()) }
