package footprint

import (
	"strconv"

	"github.com/oschwald/maxminddb-golang/v2/mmdbdata"

	"github.com/ucdn/ucdn/internal/geotext"
)

// record is the union of the database layouts. They share some keys with
// different types, such as country: a map, a code or a name.
type record struct {
	Country      field   `maxminddb:"country"`
	CountryCode  field   `maxminddb:"country_code"`
	Subdivisions []field `maxminddb:"subdivisions"`
	RegionCode   field   `maxminddb:"region_code"`
	Number       field   `maxminddb:"autonomous_system_number"`
	ASN          field   `maxminddb:"asn"`
	Traits       field   `maxminddb:"traits"`
}

func (r *record) asn() uint32 {
	for _, text := range []field{r.Number, r.ASN, r.Traits} {
		if asn, ok := geotext.ParseASN(string(text)); ok {
			return asn
		}
	}
	return 0
}

func (r *record) region() Place {
	country, ok := geotext.ParseCountry(string(r.CountryCode))
	if !ok {
		country, ok = geotext.ParseCountry(string(r.Country))
	}
	if !ok || country == nowhere {
		return Place{}
	}
	place := Place{Country: country}
	for _, text := range append(r.Subdivisions, r.RegionCode) {
		if code, ok := geotext.ParseSubdivision(string(text), country); ok {
			place.Subdivisions = append(place.Subdivisions, code)
		}
	}
	return place
}

// field is a string, a number, or the code inside a map. Anything else is empty.
type field string

// UnmarshalMaxMindDBCursor implements [mmdbdata.CursorUnmarshaler]. It skips
// the translated names that make up most of a City database.
func (f *field) UnmarshalMaxMindDBCursor(cursor mmdbdata.Cursor) (mmdbdata.Cursor, error) {
	if kind, err := cursor.Kind(); err != nil || kind != mmdbdata.KindMap {
		return f.readScalar(cursor)
	}
	entries, err := cursor.Map()
	if err != nil {
		return cursor, err
	}
	for next := (mmdbdata.Cursor{}); err == nil; {
		key, value, ok := entries.Next(next)
		switch {
		case !ok:
			return entries.End()
		case string(key) == "iso_code" || string(key) == "autonomous_system_number":
			next, err = f.readScalar(value)
		default:
			next, err = value.Skip()
		}
	}
	return cursor, err
}

func (f *field) readScalar(cursor mmdbdata.Cursor) (mmdbdata.Cursor, error) {
	kind, err := cursor.Kind()
	if err != nil {
		return cursor, err
	}
	switch kind {
	case mmdbdata.KindString:
		text, next, err := cursor.ReadString()
		*f = field(text)
		return next, err
	case mmdbdata.KindUint16, mmdbdata.KindUint32, mmdbdata.KindUint64, mmdbdata.KindInt32:
		number, _, next, err := cursor.ReadInteger()
		*f = field(strconv.FormatUint(number, 10))
		return next, err
	default:
		return cursor.Skip()
	}
}
