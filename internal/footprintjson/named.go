package footprintjson

import (
	"strconv"
	"strings"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// DecodeNamespaces reads a document of named footprints: an array of namespaces.
func DecodeNamespaces(list jsondoc.Node) []footprint.Namespace {
	var d Decoder
	var namespaces []footprint.Namespace
	seen := map[string]bool{}
	if !list.Exists() {
		list.Errorf("expected an array of namespaces, found nothing")
	}
	for item := range list.Items() {
		if !d.admit(item, &d.named, maxNamed, "named footprints") {
			break
		}
		if item = unwrap(item); !item.Object() {
			continue
		}
		namespace := d.namespace(item)
		if name := strings.ToLower(namespace.Name); seen[name] && name != "" {
			item.Errorf("the namespace %.60q is given twice", namespace.Name)
		} else {
			seen[name] = true
		}
		namespaces = append(namespaces, namespace)
	}
	return namespaces
}

// DecodeNamed reads one named footprint, as its footprint-uri serves it. A
// bare footprint object counts as the definition of one without a name.
func DecodeNamed(object jsondoc.Node) footprint.Named {
	var d Decoder
	if object = unwrap(object); !object.Object() {
		return footprint.Named{}
	}
	if object.Get("footprint-value", "footprint-values").Exists() {
		return footprint.Named{Definition: d.Decode(object)}
	}
	return d.namedFootprint(object, map[string]bool{}, 1)
}

// unwrap opens a GenericMetadata envelope, in which the draft also defines these objects.
func unwrap(object jsondoc.Node) jsondoc.Node {
	if value := object.Get("generic-metadata-value"); value.Exists() {
		return value
	}
	return object
}

func (d *Decoder) namespace(object jsondoc.Node) footprint.Namespace {
	object.Unknown("footprint-namespace", "footprint-type", "footprints")
	namespace := footprint.Namespace{Name: decodeURI(object.Require("footprint-namespace"))}
	switch kind := object.Get("footprint-type"); strings.ToLower(kind.Text()) {
	case "coverage":
	case "resource":
		namespace.Resource = true
	case "":
		object.Warnf(`"footprint-type" is missing; read as coverage`)
	default:
		kind.Errorf("%.60q is neither coverage nor resource", kind.Text())
	}
	namespace.Footprints = d.namedList(object.Require("footprints"), map[string]bool{}, 1)
	return namespace
}

func (d *Decoder) namedList(list jsondoc.Node, taken map[string]bool, depth int) []footprint.Named {
	var footprints []footprint.Named
	for item := range list.Items() {
		if depth > maxNamedDepth {
			item.Errorf("named footprints are nested deeper than the limit of %d levels", maxNamedDepth)
			break
		}
		if !d.admit(item, &d.named, maxNamed, "named footprints") {
			break
		}
		if item = unwrap(item); item.Object() {
			footprints = append(footprints, d.namedFootprint(item, taken, depth))
		}
	}
	return footprints
}

func (d *Decoder) namedFootprint(object jsondoc.Node, taken map[string]bool, depth int) footprint.Named {
	object.Unknown("footprint-name", "footprint-uri", "footprint-expires", "footprint-def", "subfootprints", "footprints")
	definition := object.Get("footprint-def")
	named := footprint.Named{
		Name:    unique(object, "footprint-name", taken),
		URI:     unique(object, "footprint-uri", taken),
		Expires: decodeTime(object.Get("footprint-expires")),
	}
	if named.Name == "" && named.URI == "" && (depth > 1 || !definition.Exists()) {
		object.Errorf(`"footprint-name" is missing`)
	}
	if !isEmptyObject(definition) {
		named.Definition = d.Decode(definition)
	}
	// The draft defines subfootprints, and its example writes footprints.
	for _, key := range []string{"subfootprints", "footprints"} {
		named.Children = append(named.Children, d.namedList(object.Get(key), taken, depth+1)...)
	}
	return named
}

func isEmptyObject(value jsondoc.Node) bool {
	for range value.Fields() {
		return false
	}
	return value.Kind() == jsondoc.Object
}

func unique(object jsondoc.Node, key string, taken map[string]bool) string {
	value := object.Get(key)
	text := decodeURI(value)
	if text != "" && taken[key+" "+text] {
		value.Errorf("another footprint of the namespace has the same %s", key)
	}
	taken[key+" "+text] = true
	return text
}

var timeLayouts = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00",
	"2006-01-02T15:04:05", time.DateTime, time.DateOnly, "Mon, 02 Jan 2006 15:04:05 GMT",
}

// decodeTime reads a date and time, in UTC unless it says otherwise, or the
// Unix seconds of RFC 8006.
func decodeTime(value jsondoc.Node) time.Time {
	const year10000 = 253_402_300_800
	text := value.Text()
	if text == "" {
		return time.Time{}
	}
	if seconds, err := strconv.ParseFloat(text, 64); err == nil && seconds >= 0 && seconds < year10000 {
		return time.Unix(int64(seconds), 0).UTC()
	}
	for _, layout := range timeLayouts {
		if expires, err := time.Parse(layout, strings.ToUpper(text)); err == nil {
			return expires
		}
	}
	value.Warnf("%.60q is not a time such as 2030-01-31T12:00:00Z; ignored", text)
	return time.Time{}
}
