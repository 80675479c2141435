package metadata

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// Object is a GenericMetadata object.
type Object struct {
	// Type is the payload type, such as "MI.CachePolicy". A known type has its
	// registered spelling.
	Type string
	// Value is a pointer to the struct of this package that is named after the
	// type, a [*Link], or an [*Unknown].
	Value Value
	// MandatoryToEnforce keeps the content from a dCDN that lacks the type.
	MandatoryToEnforce bool
	// SafeToRedistribute lets a transit CDN pass the object on without understanding it.
	SafeToRedistribute bool
	// Incomprehensible marks an object that must not be applied.
	Incomprehensible bool
}

// Value is the value of an [Object]. Only this package implements it.
type Value interface{ isValue() }

// generic makes the struct that embeds it a [Value].
type generic struct{}

func (*generic) isValue() {}

// Unknown is a value of a type that this package does not know.
type Unknown struct {
	generic
	JSON json.RawMessage
}

// Link is a value that stays at a URL, for the dCDN to fetch. Links to files
// are followed when loading and never appear as values.
type Link struct {
	generic
	Href string `mi:"href,required"`
}

// valueTypes are the known payload types. Each struct has the type's name.
var valueTypes = byPayloadType(
	&SourceMetadata{}, &LocationACL{}, &TimeWindowACL{}, &ProtocolACL{}, &DeliveryAuthorization{},
	&Cache{}, &Auth{}, &Grouping{}, &FallbackTarget{},
	&CachePolicy{}, &NegativeCachePolicy{}, &StaleContentCachePolicy{}, &CacheBypassPolicy{}, &ComputedCacheKey{},
	&SourceMetadataExtended{}, &LoadBalanceMetadata{}, &HeaderAuth{}, &AWSv4Auth{},
	&CrossoriginPolicy{}, &AllowCompress{}, &TrafficType{}, &OcnSelection{}, &ProcessingStages{},
	&ServiceIDs{}, &PrivateFeatureList{}, &RequestRouting{}, &CdnTransport{}, &MediaServiceDescription{},
)

// onlyPublished are the known types whose values routing does not depend on,
// and which may therefore stay behind a URL.
var onlyPublished = byPayloadType(
	&Cache{}, &Grouping{}, &CachePolicy{}, &NegativeCachePolicy{}, &StaleContentCachePolicy{},
	&CacheBypassPolicy{}, &ComputedCacheKey{}, &AllowCompress{}, &ServiceIDs{},
)

func byPayloadType(values ...Value) map[string]reflect.Type {
	types := map[string]reflect.Type{}
	for _, v := range values {
		t := reflect.TypeOf(v).Elem()
		types[strings.ToLower(payloadType(t))] = t
	}
	return types
}

func payloadType(t reflect.Type) string { return "MI." + t.Name() }

// applicable returns the value, or nil if it must not be applied.
func (o Object) applicable() Value {
	if o.Incomprehensible {
		return nil
	}
	return o.Value
}

// objects reads a list of GenericMetadata.
func (d *decoder) objects(list jsondoc.Node) []Object {
	var objects []Object
	for item := range list.Items() {
		if len(objects) == maxListedObjects {
			item.Errorf("the list has more than the limit of %d objects", maxListedObjects)
			break
		}
		o := d.object(item)
		switch {
		case o.Value == nil:
		case o.Type != "MI.TrafficType" && hasType(objects, o.Type):
			item.Warnf("%.60q is listed twice; the first one counts", o.Type)
		default:
			objects = append(objects, o)
		}
	}
	return objects
}

// object reads one GenericMetadata. The result has no Value after an error.
func (d *decoder) object(n jsondoc.Node) Object {
	o := Object{MandatoryToEnforce: true, SafeToRedistribute: true}
	if isLink(n) {
		o.Type = n.Get("type").Text()
	}
	if o.Type != "" && isRemote(n) {
		o.Type, o.Value = d.value(n, o.Type, n)
		return o
	}
	d.follow(n, "", func(target jsondoc.Node) {
		// A link that states its type may lead straight to the value.
		if o.Type != "" && !target.Get("generic-metadata-type").Exists() {
			o.Type, o.Value = d.value(n, o.Type, target)
			return
		}
		stated := o.Type
		o = d.genericMetadata(target)
		if stated != "" && !strings.EqualFold(stated, o.Type) && !strings.EqualFold(stated, "MI.GenericMetadata") {
			n.Errorf("the link's type is %.60q, but it leads to %.60q", stated, o.Type)
		}
	})
	return o
}

func (d *decoder) genericMetadata(n jsondoc.Node) Object {
	refuseUnknownKeys(n, "generic-metadata-type", "generic-metadata-value",
		"mandatory-to-enforce", "safe-to-redistribute", "incomprehensible")
	o := Object{
		MandatoryToEnforce: n.Get("mandatory-to-enforce").Bool(true),
		SafeToRedistribute: n.Get("safe-to-redistribute").Bool(true),
		Incomprehensible:   n.Get("incomprehensible").Bool(false),
	}
	name, value := n.Require("generic-metadata-type"), n.Require("generic-metadata-value")
	if !name.Exists() || !value.Exists() {
		return o
	}
	if name.Text() == "" {
		name.Errorf("the type is empty")
		return o
	}
	if o.Incomprehensible {
		// An earlier CDN may have left it in any state, and nobody will apply it.
		o.Type, o.Value = name.Text(), &Unknown{JSON: slices.Clone(value.Raw())}
		return o
	}
	o.Type, o.Value = d.value(name, name.Text(), value)
	switch o.Value.(type) {
	case *Unknown, *Link:
		o.Incomprehensible = d.transit && !o.SafeToRedistribute
	}
	return o
}

// value reads a value of the named type, and returns the type's registered spelling.
func (d *decoder) value(namedAt jsondoc.Node, name string, n jsondoc.Node) (string, Value) {
	t, known := valueTypes[strings.ToLower(name)]
	if known {
		name = payloadType(t)
	} else {
		warnIfMisspelt(namedAt, name)
	}
	if isRemote(n) && (!known || onlyPublished[strings.ToLower(name)] != nil) {
		return name, &Link{Href: n.Get("href").Text()}
	}
	if !known {
		return name, &Unknown{JSON: d.opaque(n)}
	}
	v, _ := reflect.TypeAssert[Value](reflect.New(t))
	d.decodeInto(n, v)
	return name, v
}

// opaque copies a value whose shape is not ours to know.
func (d *decoder) opaque(n jsondoc.Node) json.RawMessage {
	raw := n.Raw()
	if isLink(n) && !isRemote(n) {
		d.follow(n, "", func(target jsondoc.Node) { raw = target.Raw() })
	}
	return slices.Clone(raw)
}

func warnIfMisspelt(n jsondoc.Node, name string) {
	var known []string
	for _, t := range valueTypes {
		known = append(known, payloadType(t))
	}
	slices.Sort(known)
	if hint := diag.Suggest(name, known); hint != "" {
		n.Warnf("%.60q is not a type that the router knows, so it is only published%s", name, hint)
	}
}
