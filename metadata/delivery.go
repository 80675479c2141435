package metadata

import (
	"encoding/json"

	"github.com/ucdn/ucdn/internal/jsondoc"
)

// The policies of [CdnTransport] and [OcnSelection] for when the choice cannot be had.
const (
	BestEffort          = "best-effort"
	AttemptOrBestEffort = "attempt-or-besteffort"
	AttemptOrFailed     = "attempt-or-failed"
)

// FallbackTarget is MI.FallbackTarget: where a dCDN sends back a client that it cannot serve.
type FallbackTarget struct {
	generic
	Host   Endpoint `mi:"host,required"`
	Scheme string   `mi:"scheme" enum:"http,https"`
}

// Grouping is MI.Grouping.
type Grouping struct {
	generic
	CCID string `mi:"ccid"`
}

// AllowCompress is MI.AllowCompress.
type AllowCompress struct {
	generic
	AllowCompress bool `mi:"allow-compress"`
}

// TrafficType is MI.TrafficType. Unlike other types, a list may have several.
type TrafficType struct {
	generic
	Type  string   `mi:"traffic-type,required" enum:"vod,live,object,object-download"`
	Hints []string `mi:"hints"`
}

// registered returns the type as the later of the two drafts spells it.
func (t *TrafficType) registered() string {
	if t.Type == "object-download" {
		return "object"
	}
	return t.Type
}

// OcnSelection is MI.OcnSelection: which open caching nodes should deliver.
type OcnSelection struct {
	generic
	Delivery  *OcnDelivery `mi:"ocn-delivery"`
	Type      string       `mi:"ocn-type"`
	Selection string       `mi:"ocn-selection" enum:"best-effort,attempt-or-besteffort,attempt-or-failed"`
}

func (s *OcnSelection) validate(_ *decoder, n jsondoc.Node) {
	if s.Delivery == nil && s.Type == "" {
		n.Errorf(`"ocn-type" or "ocn-delivery" is needed`)
	}
}

// OcnDelivery is a medium, such as "SATELLITE", or a transport, such as "MABR".
type OcnDelivery struct {
	Medium    string `mi:"ocn-medium"`
	Transport string `mi:"ocn-transport"`
}

func (o *OcnDelivery) validate(_ *decoder, n jsondoc.Node) {
	if *o == (OcnDelivery{}) {
		n.Errorf(`"ocn-medium" or "ocn-transport" is needed`)
	}
}

// ServiceIDs is MI.ServiceIDs.
type ServiceIDs struct {
	generic
	ServiceID    *Dynamic `mi:"service-id" flag:"service-id-is-expression"`
	ServiceName  string   `mi:"service-name"`
	PropertyID   *Dynamic `mi:"property-id" flag:"property-id-is-expression"`
	PropertyName string   `mi:"property-name"`
}

// PrivateFeatureList is MI.PrivateFeatureList.
type PrivateFeatureList struct {
	generic
	Features []PrivateFeature `mi:"features,required" alias:"feature"`
}

// PrivateFeature configures a feature that its owner, OID, defines.
type PrivateFeature struct {
	OID   string          `mi:"feature-oid,required"`
	Type  string          `mi:"feature-type,required"`
	Value json.RawMessage `mi:"feature-value,required"`
}

// RequestRouting is MI.RequestRouting: the ways in which the dCDN may route onward.
type RequestRouting struct {
	generic
	Modes []string `mi:"request-routing-modes" enum:"DNS,HTTP,MANIFEST_REWRITE"`
}

// CdnTransport is MI.CdnTransport: the transport arrangement to deliver by.
type CdnTransport struct {
	generic
	Name      string `mi:"cdn-transport-name,required" alias:"cdn-name"`
	Selection string `mi:"cdn-transport-selection" alias:"cdn-selection" enum:"best-effort,attempt-or-besteffort,attempt-or-failed"`
}

// MediaServiceDescription is MI.MediaServiceDescription.
type MediaServiceDescription struct {
	generic
	ManifestURL    string `mi:"manifestURL"`
	Name           string `mi:"mediaServiceName"`
	MaximumBitrate uint64 `mi:"maximumBitrate"` // bit/s

	place string // identifies a service that has no name
}

func (m *MediaServiceDescription) validate(_ *decoder, n jsondoc.Node) { m.place = n.Place() }
