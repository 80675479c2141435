package footprintjson

import (
	"encoding/json"

	"github.com/ucdn/ucdn/footprint"
)

// Encode writes a list of footprints in the spelling of the RFCs. The values
// of a type that is not understood are not kept, and come out empty.
func Encode(list []footprint.Footprint) json.RawMessage { return appendList(nil, list) }

func appendList(out []byte, list []footprint.Footprint) []byte {
	return appendArray(out, list, appendFootprint)
}

func appendFootprint(out []byte, f footprint.Footprint) []byte {
	out = appendString(append(out, `{"footprint-type":`...), f.Type)
	out = append(out, `,"footprint-value":`...)
	switch f.Type {
	case footprint.TypeIPv4CIDR, footprint.TypeIPv6CIDR:
		out = appendPrefixes(out, f.Prefixes)
	case footprint.TypeUnion:
		out = appendList(out, f.Members)
	case footprint.TypeExpr:
		sources := make([]string, len(f.Programs))
		for i, program := range f.Programs {
			sources[i] = program.String()
		}
		out = appendArray(out, sources, appendString)
	default:
		out = appendArray(out, f.Values, appendString)
	}
	if len(f.Sources) > 0 {
		out = appendArray(append(out, `,"footprint-source":`...), f.Sources, appendSource)
	}
	return append(out, '}')
}

func appendPrefixes(out []byte, prefixes footprint.Prefixes) []byte {
	out = append(out, '[')
	for prefix := range prefixes.All() {
		if out[len(out)-1] != '[' {
			out = append(out, ',')
		}
		out = append(prefix.AppendTo(append(out, '"')), '"')
	}
	return append(out, ']')
}

func appendSource(out []byte, source footprint.Source) []byte {
	out = appendString(append(out, `{"footprint-source-type":`...), source.Type)
	out = appendString(append(out, `,"footprint-source-uri":`...), source.URI)
	out = append(out, `,"footprint-source-footprint-type":`...)
	out = appendArray(out, source.FootprintTypes, func(out []byte, footprintType string) []byte {
		if footprintType == footprint.TypeCountry {
			footprintType = "country" // as the draft spells it here
		}
		return appendString(out, footprintType)
	})
	return append(out, '}')
}

func appendArray[T any](out []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	out = append(out, '[')
	for i, item := range items {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendItem(out, item)
	}
	return append(out, ']')
}

func appendString(out []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always marshals
	return append(out, quoted...)
}
