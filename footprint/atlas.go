package footprint

import (
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/ucdn/ucdn/internal/geotext"
)

// atlas is a partition whose ids stand for distinct places.
type atlas struct {
	partition
	places []Place // by id; the first is unknown

	codesOnce sync.Once
	idsByCode map[string][]uint32
}

// nowhere is the country of a geofeed entry that asks for no location. It
// hides what lower layers say and is reported as unknown.
const nowhere = "zz"

var emptyAtlas = newAtlasBuilder().atlas

func (a *atlas) place(id uint32) Place {
	if a.places[id].Country == nowhere {
		return Place{ASN: a.places[id].ASN}
	}
	return a.places[id]
}

func (a *atlas) lookup(addr netip.Addr) Place {
	if a == nil {
		return Place{}
	}
	return a.place(a.at(addr))
}

// setOf returns the addresses that have any of the codes, which are spelt as
// footprint values are: "as64496", "gb", "gb-eng".
func (a *atlas) setOf(codes ...string) *Set {
	var ids []uint32
	for _, code := range codes {
		ids = append(ids, a.codes()[code]...)
	}
	return a.set(ids)
}

func (a *atlas) codes() map[string][]uint32 {
	a.codesOnce.Do(func() {
		a.idsByCode = map[string][]uint32{}
		for id := range uint32(len(a.places)) {
			for _, code := range a.place(id).codes() {
				a.idsByCode[code] = append(a.idsByCode[code], id)
			}
		}
	})
	return a.idsByCode
}

func (p Place) codes() []string {
	var codes []string
	if p.ASN != 0 {
		codes = append(codes, geotext.FormatASN(p.ASN))
	}
	if p.Country != "" {
		codes = append(codes, p.Country)
	}
	return append(codes, p.Subdivisions...)
}

// atlasBuilder gives each distinct place its id.
type atlasBuilder struct {
	*atlas
	ids map[placeKey]uint32
}

type placeKey struct {
	asn                   uint32
	country, subdivisions string
}

func newAtlasBuilder() atlasBuilder {
	return atlasBuilder{atlas: &atlas{places: []Place{{}}}, ids: map[placeKey]uint32{{}: 0}}
}

func (b atlasBuilder) id(place Place) uint32 {
	key := placeKey{place.ASN, place.Country, strings.Join(place.Subdivisions, ",")}
	id, ok := b.ids[key]
	if !ok {
		id = uint32(len(b.places))
		place.Subdivisions = slices.Clip(place.Subdivisions)
		b.ids[key], b.places = id, append(b.places, place)
	}
	return id
}

// result returns the atlas, or nil if it knows no place.
func (b atlasBuilder) result() *atlas {
	if len(b.places) == 1 {
		return nil
	}
	return b.atlas
}

func (a *atlas) known() attributes {
	var known attributes
	for _, place := range a.places {
		if place.ASN != 0 {
			known |= attributeASN
		}
		if place.Country != "" {
			known |= attributeCountry
		}
		if len(place.Subdivisions) > 0 {
			known |= attributeSubdivision
		}
	}
	return known
}

// overlay joins the places of two atlases, once for each pair that occurs.
func overlay(a, b *atlas, join func(a, b Place) Place) *atlas {
	if a == nil {
		return b
	}
	if b == nil {
		return a
	}
	joined, known := newAtlasBuilder(), map[[2]uint32]uint32{}
	joined.markOverlay(&a.partition, &b.partition, func(idA, idB uint32) uint32 {
		id, ok := known[[2]uint32{idA, idB}]
		if !ok {
			id = joined.id(join(a.places[idA], b.places[idB]))
			known[[2]uint32{idA, idB}] = id
		}
		return id
	})
	return joined.atlas
}
