package config

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/ucdn/ucdn/internal/diag"
)

// maxValues bounds what aliases can expand to.
const maxValues = 2_000_000

// decoder fills the config structs from a YAML tree. The library's own decoder
// stops at the first fault and forgets where each value stood.
type decoder struct {
	checker
	dir        string
	anchors    map[string][]*ast.AnchorNode
	values     int
	validators []validator // inner ones first
}

// entry is one key of a YAML mapping.
type entry struct {
	name       string
	key, value ast.Node
	merged     bool // from another mapping, by <<
}

func (d *decoder) findAnchors(root ast.Node) {
	d.anchors = map[string][]*ast.AnchorNode{}
	for _, node := range ast.Filter(ast.AnchorType, root) {
		anchor := node.(*ast.AnchorNode)
		name := anchor.Name.GetToken().Value
		d.anchors[name] = append(d.anchors[name], anchor)
	}
}

// unwrap looks through anchors, aliases and tags, and gives nil for null.
func (d *decoder) unwrap(node ast.Node, at place) ast.Node {
	if d.values++; d.values > maxValues {
		d.report.Errorf("%s: more than the limit of %d values, with aliases expanded", d.cfg.source.name, maxValues)
		return nil
	}
	switch node := node.(type) {
	case *ast.NullNode:
		return nil
	case *ast.AnchorNode:
		return d.unwrap(node.Value, at)
	case *ast.TagNode:
		return d.unwrap(node.Value, at)
	case *ast.AliasNode:
		name := node.Value.GetToken().Value
		for _, anchor := range slices.Backward(d.anchors[name]) {
			if anchor.GetToken().Position.Offset < node.GetToken().Position.Offset {
				if slices.Contains(ast.Filter(ast.AliasType, anchor), ast.Node(node)) {
					d.failAt(at, "the anchor %q refers to itself", name)
					return nil
				}
				return d.unwrap(anchor.Value, at)
			}
		}
		d.failAt(at, "no anchor is named %q; put a value that starts with * in quotes", name)
		return nil
	}
	return node
}

func (d *decoder) decode(node ast.Node, into reflect.Value, at place, choices []string) {
	node = d.unwrap(node, at)
	d.cfg.source.places[into.Addr().Interface()] = at
	switch {
	case into.Kind() == reflect.Struct && !isScalar(into.Type()):
		d.decodeStruct(node, into, at)
	case node == nil:
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		d.decode(node, into.Elem(), at, choices)
	case isScalar(into.Type()):
		d.decodeScalar(node, into, at, choices)
	case into.Kind() == reflect.Slice:
		d.decodeList(node, into, at, choices)
	default:
		d.decodeMap(node, into, at)
	}
}

func isScalar(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Struct, reflect.Slice, reflect.Map, reflect.Pointer:
		return reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
	}
	return true
}

func (d *decoder) decodeStruct(node ast.Node, into reflect.Value, at place) {
	keys := keysOf(into.Type())
	given := make([]entry, len(keys))
	for _, e := range d.entries(node, at, 0) {
		if i := slices.IndexFunc(keys, func(k key) bool { return strings.EqualFold(k.name, e.name) }); i >= 0 {
			if given[i].key != nil && !given[i].merged {
				d.failAt(at.child(e.name, e.key), "the key is given twice")
			}
			given[i] = e
			continue
		}
		var names []string
		for _, k := range keys {
			names = append(names, k.name)
		}
		d.failAt(at.child(e.name, e.key), "unknown key%s", diag.Suggest(e.name, names))
	}
	for i, k := range keys {
		field, fieldAt := into.FieldByIndex(k.index), at.child(k.name, given[i].key)
		if k.preset != "" {
			d.setPreset(field, k)
		}
		d.decode(given[i].value, field, fieldAt, k.choices)
		empty := field.IsZero() || field.Kind() == reflect.Slice && field.Len() == 0
		zeroGiven := given[i].value != nil && given[i].value.Type() == ast.IntegerType
		if k.required && empty && !zeroGiven && !d.faulty[at.path] {
			d.failAt(fieldAt, "required, but missing")
		}
	}
	if v, ok := reflect.TypeAssert[validator](into.Addr()); ok && !d.faulty[at.path] {
		d.validators = append(d.validators, v)
	}
}

func (d *decoder) setPreset(field reflect.Value, k key) {
	if field.Kind() == reflect.Slice && !isScalar(field.Type()) {
		presets := strings.Split(k.preset, ",")
		field.Set(reflect.MakeSlice(field.Type(), len(presets), len(presets)))
		for i, preset := range presets {
			d.report.Add(d.setScalar(field.Index(i), preset))
		}
		return
	}
	d.report.Add(d.setScalar(field, k.preset))
}

// entries lists a mapping's keys, merged ones first so that its own win.
func (d *decoder) entries(node ast.Node, at place, depth int) []entry {
	mapping, ok := node.(ast.MapNode)
	if !ok || depth > maxNesting {
		if node != nil {
			d.failAt(at, "expected keys and values, as in {key: value}")
		}
		return nil
	}
	var merged, own []entry
	for pairs := mapping.MapRange(); pairs.Next(); {
		if !pairs.Key().IsMergeKey() {
			own = append(own, entry{strings.TrimSpace(pairs.Key().GetToken().Value), pairs.Key(), pairs.Value(), depth > 0})
			continue
		}
		for _, base := range items(d.unwrap(pairs.Value(), at)) {
			merged = append(d.entries(d.unwrap(base, at), at, depth+1), merged...)
		}
	}
	return append(merged, own...)
}

// items reads a lone value as a list of one.
func items(node ast.Node) []ast.Node {
	if list, ok := node.(*ast.SequenceNode); ok {
		return list.Values
	}
	return []ast.Node{node}
}

func (d *decoder) decodeList(node ast.Node, into reflect.Value, at place, choices []string) {
	values := items(node)
	into.Set(reflect.MakeSlice(into.Type(), len(values), len(values)))
	for i, value := range values {
		itemAt := at.moved(fmt.Sprintf("%s[%d]", at.path, i), value)
		if d.unwrap(value, itemAt) == nil {
			d.failAt(itemAt, "the entry is empty")
		}
		d.decode(value, into.Index(i), itemAt, choices)
	}
}

func (d *decoder) decodeMap(node ast.Node, into reflect.Value, at place) {
	into.Set(reflect.MakeMap(into.Type()))
	for _, e := range d.entries(node, at, 0) {
		value := reflect.New(into.Type().Elem()).Elem()
		d.decode(e.value, value, at.child(e.name, e.key), nil)
		into.SetMapIndex(reflect.ValueOf(e.name).Convert(into.Type().Key()), value)
	}
}

func (p place) child(name string, node ast.Node) place {
	if p.path != "" {
		name = p.path + "." + name
	}
	return p.moved(name, node)
}

func (p place) moved(path string, node ast.Node) place {
	p.path = path
	if node != nil && node.GetToken() != nil {
		p.line, p.column = node.GetToken().Position.Line, node.GetToken().Position.Column
	}
	return p
}
