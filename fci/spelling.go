package fci

import (
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// restrictingKeys are the optional keys whose absence allows more than their
// presence. Ignoring a misspelling of one would widen delegation, so it is read.
var restrictingKeys = []string{
	"footprints", "redirecting-hosts", "limits", "total-limits", "host-limits",
	"maximum-soft", "current", "telemetry-source", "time-granularity", "latency", "fields",
	"request-routing-modes", "cdn-transport-capacity-limits", "cdn-transport-traffic-types", "cdn-transport-staging",
}

// An object is a JSON object whose keys have been matched to the known ones.
type object struct {
	jsondoc.Node
	values map[string]jsondoc.Node
}

// readObject matches the keys of node whatever their case and separators, and
// warns of the rest. It reports a node that is present and not an object.
func readObject(node jsondoc.Node, known ...string) object {
	o := object{Node: node, values: make(map[string]jsondoc.Node, len(known))}
	if !node.Object() || hasTooManyKeys(node) {
		return o
	}
	for name, value := range node.Fields() {
		key, exact := nearest(name, known)
		switch {
		case !exact && (!slices.Contains(restrictingKeys, key) || node.Get(key).Exists()):
			value.Warnf("unknown key, ignored%s", diag.Suggest(name, known))
		case !value.Exists():
		case o.values[key].Exists():
			value.Errorf("%q is given twice", key)
		default:
			if !exact && squash(name)+"s" != squash(key) {
				value.Warnf("read as %q", key)
			}
			o.values[key] = value
		}
	}
	return o
}

// hasTooManyKeys spares the search for near misses, which is slow, an endless object.
func hasTooManyKeys(node jsondoc.Node) bool {
	count := 0
	for range node.Fields() {
		if count++; count > maxKeys {
			node.Errorf("more than the limit of %d keys", maxKeys)
			return true
		}
	}
	return false
}

// get returns the value of the first of keys that is present.
func (o object) get(keys ...string) jsondoc.Node {
	for _, key := range keys {
		if value, ok := o.values[key]; ok {
			return value
		}
	}
	return o.Get(keys[0])
}

func (o object) require(keys ...string) jsondoc.Node {
	value := o.get(keys...)
	if !value.Exists() && o.Kind() == jsondoc.Object {
		o.Errorf("%q is missing", keys[0])
	}
	return value
}

// requireText returns a mandatory string that may not be blank.
func (o object) requireText(keys ...string) string {
	value := o.require(keys...)
	text := value.Text()
	if text == "" && value.Kind() == jsondoc.String {
		value.Errorf("must not be empty")
	}
	return text
}

// nearest returns the known word that word spells, or else the one that it is a
// slip of the finger away from, or else "".
func nearest(word string, known []string) (match string, exact bool) {
	const longestWord = 100
	if slices.Contains(known, word) {
		return word, true
	}
	if len(word) > longestWord {
		return "", false
	}
	word = squash(word)
	best := min(2, len(word)/5) + 1
	for _, candidate := range known {
		if distance := levenshtein.ComputeDistance(word, squash(candidate)); distance < best {
			match, best = candidate, distance
		}
	}
	return match, best == 0
}

// squash makes "maximum-hard", "maximum_hard" and "MaximumHard" equal.
func squash(word string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-_ \t", r) {
			return -1
		}
		return r
	}, strings.ToLower(word))
}
