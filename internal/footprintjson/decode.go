// Package footprintjson reads and writes the JSON of footprints and named
// footprints. Faults go to the report of the node's document.
package footprintjson

import (
	"slices"
	"strings"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// The limits of one document.
const (
	maxObjects     = 200_000
	maxPrefixes    = 10_000_000
	maxValues      = 500_000
	maxExpressions = 20_000
	maxSources     = 16
	maxUnionDepth  = 8
	maxNamed       = 100_000
	maxNamedDepth  = 16
	maxURIBytes    = 2048
)

var knownTypes = []string{
	footprint.TypeIPv4CIDR, footprint.TypeIPv6CIDR, footprint.TypeASN, footprint.TypeCountry,
	footprint.TypeSubdivision, footprint.TypeUnion, footprint.TypeExpr, footprint.TypeNamed, footprint.TypeALTOPID,
}

// The named-footprints draft itself writes "country" for countrycode.
var typeAliases = map[string]string{"country": footprint.TypeCountry, "subdivision": footprint.TypeSubdivision}

// Decoder counts all that it reads against the limits, so use one for a whole
// document. The zero value is ready to use.
type Decoder struct {
	objects, prefixes, values, expressions, named int
	exhausted                                     bool
}

// Decode reads the footprints of a capability, which narrow each other.
func Decode(list jsondoc.Node) []footprint.Footprint { return new(Decoder).Decode(list) }

// DecodeAlternatives reads footprints of which any one may match, as those of
// a location rule in metadata.
func DecodeAlternatives(list jsondoc.Node) []footprint.Footprint {
	return new(Decoder).list(list, 0)
}

// admit counts one more of something, and reports the first that is too many.
func (d *Decoder) admit(at jsondoc.Node, count *int, limit int, what string) bool {
	if *count++; *count > limit && !d.exhausted {
		d.exhausted = true
		at.Errorf("more than the limit of %d %s", limit, what)
	}
	return !d.exhausted
}

// Decode is the function [Decode] with the limits shared between calls.
func (d *Decoder) Decode(list jsondoc.Node) []footprint.Footprint {
	footprints := d.list(list, 0)
	has := func(footprintType string) bool {
		return slices.ContainsFunc(footprints, func(f footprint.Footprint) bool { return f.Type == footprintType })
	}
	if has(footprint.TypeIPv4CIDR) && has(footprint.TypeIPv6CIDR) {
		list.Warnf("an ipv4cidr beside an ipv6cidr would match nobody; read as a footprintunion of the two")
	}
	return footprints
}

func (d *Decoder) list(list jsondoc.Node, depth int) []footprint.Footprint {
	var footprints []footprint.Footprint
	for item := range list.Items() {
		if !d.admit(item, &d.objects, maxObjects, "footprint objects") {
			break
		}
		if item.Object() {
			footprints = append(footprints, d.footprint(item, depth))
		}
	}
	return footprints
}

func (d *Decoder) footprint(object jsondoc.Node, depth int) footprint.Footprint {
	object.Unknown("footprint-type", "footprint-value", "footprint-values", "footprint-source", "footprint-sources")
	typeNode := object.Require("footprint-type")
	f := footprint.Footprint{
		Type:    canonicalType(typeNode.Text()),
		Sources: decodeSources(object.Get("footprint-source", "footprint-sources")),
		Place:   object.Place(),
	}
	if !slices.Contains(knownTypes, f.Type) {
		if typeNode.Exists() {
			typeNode.Warnf("unknown footprint type %.60q: as coverage it matches nobody, as the scope of a limit everybody%s",
				f.Type, diag.Suggest(f.Type, knownTypes))
		}
		return f
	}
	values := object.Require("footprint-value", "footprint-values")
	switch f.Type {
	case footprint.TypeIPv4CIDR, footprint.TypeIPv6CIDR:
		f.Prefixes = d.cidrs(values, f.Type == footprint.TypeIPv4CIDR)
	case footprint.TypeUnion:
		f.Members = d.members(values, depth)
	case footprint.TypeExpr:
		f.Programs = d.programs(values)
	default:
		f.Values = d.texts(values, f.Type)
	}
	return f
}

func canonicalType(text string) string {
	text = strings.ToLower(text)
	bare := strings.ReplaceAll(strings.ReplaceAll(text, "-", ""), "_", "")
	if alias, ok := typeAliases[bare]; ok {
		return alias
	}
	if slices.Contains(knownTypes, bare) {
		return bare
	}
	return text
}

func (d *Decoder) members(values jsondoc.Node, depth int) []footprint.Footprint {
	if depth == maxUnionDepth {
		values.Errorf("unions are nested deeper than the limit of %d levels", maxUnionDepth)
		return nil
	}
	if depth > 0 {
		values.Warnf("RFC 9388 allows no union inside a union; read as more alternatives")
	}
	return d.list(values, depth+1)
}

func decodeSources(list jsondoc.Node) []footprint.Source {
	var sources []footprint.Source
	for item := range list.Items() {
		if len(sources) == maxSources {
			item.Errorf("more than the limit of %d sources", maxSources)
			break
		}
		if item.Object() {
			sources = append(sources, decodeSource(item))
		}
	}
	return sources
}

func decodeSource(object jsondoc.Node) footprint.Source {
	object.Unknown("footprint-source-type", "footprint-source-uri", "footprint-source-footprint-type", "footprint-source-footprint-types")
	typeNode := object.Require("footprint-source-type")
	source := footprint.Source{Type: strings.ToLower(typeNode.Text()), URI: decodeURI(object.Require("footprint-source-uri"))}
	if known := []string{footprint.SourceGeofeed, footprint.SourcePrivate}; typeNode.Exists() && !slices.Contains(known, source.Type) {
		typeNode.Warnf("unknown source type %.60q, treated as private%s", source.Type, diag.Suggest(source.Type, known))
	}
	located := []string{footprint.TypeASN, footprint.TypeCountry, footprint.TypeSubdivision}
	understood := true
	for item := range object.Get("footprint-source-footprint-type", "footprint-source-footprint-types").Items() {
		if footprintType := canonicalType(item.Text()); !slices.Contains(located, footprintType) {
			item.Warnf("a source answers for asn, country or subdivisioncode, not %.60q; it is used for all it can tell", footprintType)
			understood = false
		} else if !slices.Contains(source.FootprintTypes, footprintType) {
			source.FootprintTypes = append(source.FootprintTypes, footprintType)
		}
	}
	if !understood {
		// A slip here must not put our own database in place of the partner's.
		source.FootprintTypes = nil
	}
	return source
}

func decodeURI(value jsondoc.Node) string {
	uri := value.Text()
	if len(uri) > maxURIBytes {
		value.Errorf("longer than the limit of %d bytes", maxURIBytes)
		return ""
	}
	return uri
}
