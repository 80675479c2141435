// Package footprint turns CDNI footprints into sets of client addresses.
//
// A footprint may be written as CIDRs, AS numbers, countries, subdivisions,
// ALTO PIDs, MEL expressions or references to named footprints. A [Resolver]
// reduces each to sorted address ranges, a [Set], with the help of
// geolocation databases and geofeeds, a [Geo]. Only an expression that reads
// the request is left to be decided per request.
//
// An IPv4-mapped IPv6 address counts as its IPv4 address throughout.
package footprint

import (
	"time"

	"github.com/ucdn/ucdn/mel"
)

// The footprint types that can be evaluated.
const (
	TypeIPv4CIDR    = "ipv4cidr"
	TypeIPv6CIDR    = "ipv6cidr"
	TypeASN         = "asn"
	TypeCountry     = "countrycode"
	TypeSubdivision = "subdivisioncode"
	TypeUnion       = "footprintunion"
	TypeExpr        = "expr"
	TypeNamed       = "named"
	TypeALTOPID     = "altopid"
)

// The types of a [Source].
const (
	SourceGeofeed = "rfc8805"
	SourcePrivate = "private"
)

// Footprint is one footprint object of RFC 8006. Its values are alternatives;
// with none it matches nobody.
type Footprint struct {
	// Type is one of the Type constants, or the name of a type that is not understood.
	Type string
	// Prefixes holds the values of the two CIDR types.
	Prefixes Prefixes
	// Values holds AS numbers ("as64496"), countries ("gb"), subdivisions
	// ("gb-eng"), PID names or the URIs of named footprints.
	Values []string
	// Programs holds the values of an expr footprint.
	Programs []*mel.Program
	// Members holds the values of a footprintunion.
	Members []Footprint
	// Sources replace [Context.Geo] for this footprint and for members that name none.
	Sources []Source
	// Place says where the footprint was written, for messages.
	Place string
}

// Source names the data by which a footprint's addresses must be located.
type Source struct {
	// Type is SourceGeofeed or SourcePrivate; URI is its key in [Context.Sources].
	Type, URI string
	// FootprintTypes lists which of TypeASN, TypeCountry and TypeSubdivision the
	// source answers for. Empty means all that a source of its type can hold.
	FootprintTypes []string
}

// Named is a footprint that capabilities refer to by URI. It holds the clients
// of its definition and those of all its children.
type Named struct {
	Name, URI string
	// Expires is when to fetch URI again; zero if the partner did not say.
	Expires time.Time
	// Definition is read like a capability's list, except that an empty one matches nobody.
	Definition []Footprint
	Children   []Named
}

// Namespace is one breakdown of a CDN into named footprints.
type Namespace struct {
	Name string
	// Resource marks footprints that locate caches. They never match a client.
	Resource   bool
	Footprints []Named
}

// Context is what the footprints of one dCDN are evaluated against. Nothing
// that it refers to may be modified once a [Resolver] has seen it.
type Context struct {
	// Geo locates clients for footprints that name no source.
	Geo *Geo
	// Sources holds geofeeds and private databases by [Source.URI].
	Sources map[string]*Geo
	// Namespaces holds the advertised named footprints.
	Namespaces []Namespace
	// Fetched holds named footprints that are in no namespace, by URI.
	Fetched map[string]Named
	// NetworkMap defines the PIDs of altopid footprints.
	NetworkMap *NetworkMap
	// Namespace picks the namespace whose footprints match; those of the others
	// match nobody. If no coverage namespace has this name, "default" is used,
	// and without that all are.
	Namespace string
	// CombineAny reads a list of footprints as a union, not as an intersection.
	CombineAny bool
}
