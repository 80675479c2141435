package metadata

import (
	"bytes"
	"encoding/json"
	"reflect"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

const hiddenText = "(hidden)"

// Audience is the dCDN that metadata is published to.
type Audience struct {
	// PathLink returns the URL of the PathMetadata with that [Effective.ID].
	// If it is nil, paths are written in place.
	PathLink func(id string) string
	// Footprints rewrites a list of alternatives into one that the dCDN can
	// resolve. The list of a rule that denies must not come out narrower, nor
	// any other wider. If it is nil, footprints are written as they are.
	Footprints func(list []footprint.Footprint, denies bool) []footprint.Footprint
}

// Publish returns the HostMetadata or PathMetadata object that defines e, in
// the spelling of the specifications' text. It includes origin secrets.
func (e *Effective) Publish(to Audience) ([]byte, error) {
	return marshal(encoder{to: to, reveal: true}.level(e))
}

// MarshalJSON writes the object for display. Secrets are hidden, and so is
// whatever could hold one: header values, links, and values of unknown shape.
func (o Object) MarshalJSON() ([]byte, error) { return marshal(encoder{}.object(o)) }

func marshal(tree any) ([]byte, error) {
	var out bytes.Buffer
	writer := json.NewEncoder(&out)
	writer.SetEscapeHTML(false)
	err := writer.Encode(tree)
	return out.Bytes(), err
}

// encoder turns the model into a tree for encoding/json.
type encoder struct {
	to     Audience
	reveal bool
	denies bool // inside a LocationRule that denies
}

type jsonObject = map[string]any

func (c encoder) level(e *Effective) jsonObject {
	level := jsonObject{"metadata": []any{}}
	if e == nil {
		return level
	}
	level["metadata"] = c.value(reflect.ValueOf(e.own))
	var paths []any
	for _, child := range e.children {
		var target jsonObject
		if c.to.PathLink != nil {
			target = jsonObject{"type": "MI.PathMetadata", "href": c.to.PathLink(child.ID)}
		} else {
			target = c.level(child)
		}
		paths = append(paths, jsonObject{"path-pattern": c.value(reflect.ValueOf(child.match)), "path-metadata": target})
	}
	if paths != nil {
		level["paths"] = paths
	}
	return level
}

func (c encoder) object(o Object) jsonObject {
	object := jsonObject{
		"generic-metadata-type":  o.Type,
		"generic-metadata-value": c.value(reflect.ValueOf(o.Value)),
		"mandatory-to-enforce":   o.MandatoryToEnforce,
		"safe-to-redistribute":   o.SafeToRedistribute,
	}
	if o.Incomprehensible {
		object["incomprehensible"] = true
	}
	return object
}

func (c encoder) secret(value any) any {
	if c.reveal {
		return value
	}
	return hiddenText
}

func (c encoder) value(v reflect.Value) any {
	if !v.IsValid() {
		return nil
	}
	switch value := v.Interface().(type) {
	case Object:
		return c.object(value)
	case Secret:
		return c.secret(value.Reveal())
	case *Unknown:
		return c.secret(value.JSON)
	case *Link:
		return jsonObject{"href": c.secret(value.Href)}
	case json.RawMessage:
		return c.secret(c.privateValue(value))
	case *mel.Program:
		return value.String()
	case []footprint.Footprint:
		return footprintjson.Encode(c.footprints(value))
	case CacheControl:
		if len(value) == 1 {
			return value[0]
		}
	case LocationRule:
		c.denies = value.Action != actionAllow
	}
	return c.composite(v)
}

func (c encoder) composite(v reflect.Value) any {
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		return c.value(v.Elem())
	case reflect.Slice:
		items := make([]any, v.Len())
		for i := range items {
			items[i] = c.value(v.Index(i))
		}
		return items
	case reflect.Struct:
		return c.properties(v)
	default:
		return v.Interface()
	}
}

func (c encoder) properties(v reflect.Value) jsonObject {
	object := jsonObject{}
	for _, p := range properties(v.Type()) {
		field := v.Field(p.index)
		if field.IsZero() && !p.required {
			continue
		}
		switch dynamic, _ := reflect.TypeAssert[*Dynamic](field); {
		case dynamic == nil:
			object[p.key] = c.value(field)
		case dynamic.Expression != nil:
			object[p.key], object[p.flags[0]] = dynamic.Expression.String(), true
		case p.key == "response-status":
			object[p.key] = json.Number(dynamic.Literal)
		default:
			object[p.key] = dynamic.Literal
		}
		if p.hidden {
			object[p.key] = c.secret(object[p.key])
		}
	}
	return object
}

func (c encoder) footprints(list []footprint.Footprint) []footprint.Footprint {
	if c.to.Footprints == nil {
		return list
	}
	return c.to.Footprints(list, c.denies)
}

// privateValue rewrites the named footprints that stand anywhere in the value
// of a private feature, and leaves the rest as it is.
func (c encoder) privateValue(raw json.RawMessage) any {
	if c.to.Footprints == nil {
		return raw
	}
	n, ok := jsondoc.Parse("", raw, &diag.Report{})
	if !ok {
		return raw
	}
	return c.privateNode(n)
}

func (c encoder) privateNode(n jsondoc.Node) any {
	switch {
	case n.Get("footprint-type").Exists():
		return c.privateFootprint(n.Raw())
	case n.Kind() == jsondoc.Object:
		object := jsonObject{}
		for key, value := range n.Fields() {
			object[key] = c.privateNode(value)
		}
		return object
	case n.Kind() == jsondoc.Array:
		items := []any{}
		for item := range n.Items() {
			items = append(items, c.privateNode(item))
		}
		return items
	default:
		return json.RawMessage(n.Raw())
	}
}

func (c encoder) privateFootprint(raw json.RawMessage) json.RawMessage {
	var faults diag.Report
	n, _ := jsondoc.Parse("", raw, &faults)
	written := footprintjson.DecodeAlternatives(n)
	list := c.footprints(written)
	if faults.Err() != nil || bytes.Equal(footprintjson.Encode(list), footprintjson.Encode(written)) {
		return raw
	}
	// One object was written here, so one must stand in its place.
	if len(list) != 1 {
		union := footprint.Footprint{Type: "footprintunion"}
		for _, member := range list {
			if member.Type == union.Type {
				union.Members = append(union.Members, member.Members...)
			} else {
				union.Members = append(union.Members, member)
			}
		}
		list = []footprint.Footprint{union}
	}
	encoded := bytes.TrimSpace(footprintjson.Encode(list))
	return encoded[1 : len(encoded)-1]
}
