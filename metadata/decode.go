package metadata

import (
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

// The structs of the model are read and written by their tags, so that a
// property is described in one place:
//
//	mi:"key,required,hidden"  hidden: shown only to a dCDN
//	alias:"a,b"               other spellings, from the drafts' examples
//	enum:"a,b"                the allowed strings, in the spelling that is published
//	flag:"key,alias"          for a Dynamic: the key that makes it an expression
type property struct {
	index            int
	key              string
	aliases, enum    []string
	flags            []string
	required, hidden bool
}

func properties(t reflect.Type) []property {
	list := func(tag string) []string { return strings.FieldsFunc(tag, func(r rune) bool { return r == ',' }) }
	var all []property
	for i := range t.NumField() {
		tag := t.Field(i).Tag
		if options := list(tag.Get("mi")); len(options) > 0 {
			all = append(all, property{
				index: i, key: options[0],
				aliases: list(tag.Get("alias")), enum: list(tag.Get("enum")), flags: list(tag.Get("flag")),
				required: slices.Contains(options, "required"), hidden: slices.Contains(options, "hidden"),
			})
		}
	}
	return all
}

// selfDecoder is a type that its tags do not describe.
type selfDecoder interface {
	decode(d *decoder, n jsondoc.Node)
}

// validator is a struct with rules beyond its tags. It runs after they are read.
type validator interface {
	validate(d *decoder, n jsondoc.Node)
}

// decodeInto fills what target points to.
func (d *decoder) decodeInto(n jsondoc.Node, target any) {
	d.decodeValue(n, reflect.ValueOf(target).Elem(), property{})
}

func (d *decoder) decodeValue(n jsondoc.Node, v reflect.Value, p property) {
	if !n.Exists() {
		return
	}
	switch target := v.Addr().Interface().(type) {
	case selfDecoder:
		target.decode(d, n)
	case **mel.Program:
		*target = compile(n)
	case *json.RawMessage:
		*target = d.opaque(n)
	case *[]Object:
		*target = d.objects(n)
	case *[]footprint.Footprint:
		*target = d.footprints(n)
	case *string:
		*target = decodeString(n, p)
	case *bool:
		*target = n.Bool(false)
	case *uint64:
		if *target = n.Uint(); *target > math.MaxInt64 {
			n.Errorf("the number is too large")
		}
	default:
		d.decodeComposite(n, v, p)
	}
}

func (d *decoder) decodeComposite(n jsondoc.Node, v reflect.Value, p property) {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		d.decodeValue(n, v.Elem(), p)
	case reflect.Slice:
		// Not nil even when empty: an empty ACL denies what an absent one allows.
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
		for item := range n.Items() {
			if !item.Exists() {
				item.Errorf("null is not allowed in a list")
				continue
			}
			v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
			d.decodeValue(item, v.Index(v.Len()-1), p)
		}
	default:
		d.follow(n, payloadType(v.Type()), func(object jsondoc.Node) { d.decodeStruct(object, v) })
	}
}

// decodeStruct reads the tagged properties of v. The caller reads otherKeys.
func (d *decoder) decodeStruct(n jsondoc.Node, v reflect.Value, otherKeys ...string) {
	known := slices.Clone(otherKeys)
	for _, p := range properties(v.Type()) {
		known = slices.Concat(known, []string{p.key}, p.aliases, p.flags)
		get := n.Get
		if p.required {
			get = n.Require
		}
		field, value := v.Field(p.index), get(p.key, p.aliases...)
		if dynamic, ok := reflect.TypeAssert[**Dynamic](field.Addr()); ok {
			*dynamic = decodeDynamic(value, n.Get(p.flags[0], p.flags[1:]...))
		} else {
			d.decodeValue(value, field, p)
		}
	}
	refuseUnknownKeys(n, known...)
	if checked, ok := reflect.TypeAssert[validator](v.Addr()); ok {
		checked.validate(d, n)
	}
}

func decodeString(n jsondoc.Node, p property) string {
	text := n.Text()
	if len(p.enum) == 0 {
		if text == "" && p.required {
			n.Errorf("the value is empty")
		}
		return text
	}
	plain := strings.NewReplacer(" ", "", "-", "", "_", "")
	for _, allowed := range p.enum {
		if strings.EqualFold(plain.Replace(text), plain.Replace(allowed)) {
			return allowed
		}
	}
	if text != "" || p.required {
		n.Errorf("%.60q is not one of %s%s", text, strings.Join(p.enum, ", "), diag.Suggest(text, p.enum))
	}
	return ""
}

func compile(n jsondoc.Node) *mel.Program {
	program, err := mel.Compile(n.Text())
	if err != nil {
		n.Errorf("%v", err)
		return nil
	}
	for _, warning := range program.Warnings() {
		n.Warnf("%s", warning)
	}
	return program
}

func (d *decoder) footprints(list jsondoc.Node) []footprint.Footprint {
	all := []footprint.Footprint{}
	for item := range list.Items() {
		d.follow(item, "MI.Footprint", func(n jsondoc.Node) {
			decoded := footprintjson.DecodeAlternatives(n)
			refuseUnusable(n, decoded)
			all = append(all, decoded...)
		})
	}
	return all
}

// refuseUnusable is stricter than the reader of advertisements: an ACL with
// such a footprint could be neither carried out nor published.
func refuseUnusable(n jsondoc.Node, list []footprint.Footprint) {
	usable := []string{
		footprint.TypeIPv4CIDR, footprint.TypeIPv6CIDR, footprint.TypeASN, footprint.TypeCountry,
		footprint.TypeSubdivision, footprint.TypeUnion, footprint.TypeExpr, footprint.TypeNamed,
	}
	for _, f := range list {
		if f.Type != "" && !slices.Contains(usable, f.Type) {
			n.Errorf("an ACL cannot use the footprint type %.60q%s", f.Type, diag.Suggest(f.Type, usable))
		}
		refuseUnusable(n, f.Members)
	}
}

// refuseUnknownKeys makes a misspelt key an error, since ignoring "locatoins"
// would open an ACL to everyone. Keys that start with _ or $ are comments.
func refuseUnknownKeys(n jsondoc.Node, known ...string) {
	for key, value := range n.Fields() {
		key = strings.TrimSpace(key)
		isKnown := slices.ContainsFunc(known, func(k string) bool { return strings.EqualFold(k, key) })
		if !isKnown && !strings.HasPrefix(key, "_") && !strings.HasPrefix(key, "$") {
			value.Errorf("unknown key%s", diag.Suggest(key, known))
		}
	}
}
