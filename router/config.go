// Package router decides which downstream CDN takes a request.
//
// A [Compiler] overlays every dCDN's footprints into one partition of the
// address space and works out, for each piece, the candidates with their
// targets and limits. The resulting [Table] is immutable, and [Table.Route]
// answers from it with one lookup, no lock and no allocation. The package does
// no I/O.
package router

import (
	"time"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/metadata"
)

// Config is all that a table is compiled from. The table keeps references into
// it, so nothing in it may change afterwards.
type Config struct {
	Services []Service
	DCDNs    []DCDN
	// Geo gives the ASN and place of an address. It may be nil.
	Geo *footprint.Geo
	// Sample is called with a random SampleRate of the decisions that are not
	// dry runs. It must not block, and must copy the request's strings to keep them.
	Sample     func(Request, Decision)
	SampleRate float64
}

// Service is a set of hosts that are routed alike.
type Service struct {
	Name string
	// Hosts are names. "*.live.example" matches one or more labels.
	Hosts []string
	// Fallback takes what no dCDN does. It may be nil.
	Fallback *fci.Target
	// TTL is the lifetime of a DNS answer while no limit is near.
	TTL time.Duration
	// DCDNs names those that may serve it. None means all.
	DCDNs []string
	// StickToPath chooses among equals by the path, not by the client's network.
	StickToPath bool
	// Namespace selects among a dCDN's named footprints. If it is empty, the
	// traffic type in the metadata does.
	Namespace string
	// Metadata says what each host and path needs of a dCDN. It may be nil.
	Metadata *metadata.Document
	// Needs hold for the whole service, beside those of its metadata.
	Needs []metadata.Need
}

// DCDN is one downstream CDN.
type DCDN struct {
	Name string
	// Priority orders candidates; lower is tried first.
	Priority int
	// Weight is its part of the clients within one priority. A dCDN of weight 0
	// comes after the others, and equally with others of weight 0.
	Weight float64
	// Advertisement is nil while there is none, which makes it no candidate.
	Advertisement *fci.Advertisement
	// FetchedAt dates the usage written in the advertisement. If it is zero,
	// that usage never goes stale.
	FetchedAt time.Time
	// Footprints holds what its footprints refer to. The compiler fills in Geo
	// and Namespace.
	Footprints footprint.Context
	// Target is used where the advertisement names none. It may be nil.
	Target *fci.Target
	// Limits are the operator's own, and hold for every client.
	Limits []fci.Limit
	// OpenWhenUnknown lets a limit admit traffic while its usage is unknown.
	OpenWhenUnknown bool
	// StaleAfter is the age at which a reading no longer counts; 0 picks one.
	StaleAfter time.Duration
	// WarmUp is the longest that traffic takes to return after an outage. 0
	// picks a time, and a negative value means at once.
	WarmUp time.Duration
	// Recursive says that the caller can ask its RFC 7975 redirection interface.
	Recursive bool
}
