// Package fci reads what a downstream CDN says about itself over the CDNI
// Footprint and Capabilities interface: the capability objects of RFC 8008,
// RFC 8804, RFC 9808 and the metadata drafts, plain or wrapped in ALTO
// (RFC 9241), and the documents that their footprints refer to.
//
// Decoding accepts the spellings that partners really use and warns wherever it
// guesses. A guess never widens what may be delegated: a fault that could do so
// rejects the whole document.
package fci

import (
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/footprint"
)

// The capability types that Decode understands.
const (
	TypeDeliveryProtocol       = "FCI.DeliveryProtocol"
	TypeAcquisitionProtocol    = "FCI.AcquisitionProtocol"
	TypeRedirectionMode        = "FCI.RedirectionMode"
	TypeLogging                = "FCI.Logging"
	TypeMetadata               = "FCI.Metadata"
	TypeRedirectTarget         = "FCI.RedirectTarget"
	TypeTelemetry              = "FCI.Telemetry"
	TypeCapacityLimits         = "FCI.CapacityLimits"
	TypeAuthTypes              = "FCI.AuthTypes"
	TypeProcessingStages       = "FCI.ProcessingStages"
	TypeSourceMetadataExtended = "FCI.SourceMetadataExtended"
	TypeRequestRouting         = "FCI.RequestRouting"
	TypePrivateFeatures        = "FCI.PrivateFeatures"
	TypeOcnSelection           = "FCI.OcnSelection"
	TypeCdnTransport           = "FCI.CdnTransport"
)

// An Advertisement is a decoded FCI document. It holds no reference to the bytes
// it came from, and may be shared between goroutines as long as nobody changes it.
type Advertisement struct {
	// Capabilities are in document order, without those of unknown types.
	Capabilities []Capability
	// DependsOn lists the ALTO resources that "altopid" footprints were written against.
	DependsOn []VersionTag
	// Warnings tell what was guessed or ignored, each with its place in the document.
	Warnings []string
}

// A Capability is one thing that a dCDN offers or demands for a set of clients.
// Type decides which of the fields after Place is set.
type Capability struct {
	// Type is one of the Type constants.
	Type string
	// Footprints narrow each other. None means every client.
	Footprints []footprint.Footprint
	// Place locates the capability in its document, for messages.
	Place string

	// Supports holds the values of the types that are lists, in lower case:
	//
	//	DeliveryProtocol, AcquisitionProtocol  "https/1.1"
	//	RedirectionMode                        "dns-i"
	//	Logging                                "cdni_http_request_v1", "cdni_http_request_v1/s-ccid"
	//	Metadata                               "mi.cachepolicy"
	//	AuthTypes                              "authe:awsv4auth", "autho:urisigning"
	//	ProcessingStages                       "expressionmatch"
	//	SourceMetadataExtended                 "content-hash"
	//	RequestRouting                         "manifest_rewrite"
	//	PrivateFeatures                        "oid/type"
	//	OcnSelection                           "type:edge", "medium:satellite", "transport:mabr"
	Supports []string
	// Target is set for TypeRedirectTarget.
	Target *RedirectTarget
	// Limits are set for TypeCapacityLimits.
	Limits []Limit
	// Sources are set for TypeTelemetry.
	Sources []TelemetrySource
	// Transports are set for TypeCdnTransport.
	Transports []Transport
}

// A RedirectTarget says where to send clients (RFC 8804).
type RedirectTarget struct {
	// Hosts are the uCDN's hosts that may use the target, in lower case and
	// without a port or final dot. None means all.
	Hosts []string
	// DNS and HTTP are nil where there is no target of that kind, which
	// withdraws any other for these hosts and clients.
	DNS, HTTP *Target
}

// A Limit is a capacity limit (RFC 9808). Decode makes its ID unique within the
// advertisement, and copies in the timing of the metric that it refers to.
type Limit struct {
	capacity.Limit
	// Hosts are the uCDN's hosts that the limit binds. None means all.
	Hosts []string
}

// A TelemetrySource is a set of usage metrics that limits refer to (RFC 9808).
type TelemetrySource struct {
	// ID is the name that limits use.
	ID string
	// Type is "generic" unless the partners have agreed on another.
	Type string
	// URL is the "url" of the source's configuration, if it has one. It is the
	// partner's text and has not been checked.
	URL string
	// Metrics are the figures that the source reports.
	Metrics []Metric
}

// A Metric describes one figure of a telemetry source.
type Metric struct {
	// Name is unique within the source.
	Name string
	// Granularity is the window that a reading covers, and Latency how long
	// after that window it appears. Either is 0 if not stated.
	Granularity, Latency time.Duration
	// Percentile is 0 for the mean over the window.
	Percentile int
}

// A Transport is one delivery arrangement of a dCDN, such as its multicast network.
type Transport struct {
	// Name is what MI.CdnTransport selects it by.
	Name string
	// Multicast is false for unicast. A Staging arrangement is not for production traffic.
	Multicast, Staging bool
	// TrafficTypes are in lower case, such as "live". None means all.
	TrafficTypes []string
	// Limits apply in addition to those of the whole dCDN.
	Limits []Limit
}

// A VersionTag identifies one version of an ALTO resource (RFC 7285, section 10.3).
type VersionTag struct {
	// Resource is the resource's ID in the directory. Tags have no order.
	Resource, Tag string
}
