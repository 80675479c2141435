package cascade

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/peer"
)

// sourceID names our one telemetry source. Its metrics are named for the limit types.
const sourceID = "total"

// An offer is what one upstream sees of one table.
type offer struct {
	totals        totals
	advertisement []byte
	etag          string
}

func newOffer(state *node.State, upstream *peer.Upstream) *offer {
	o, covered := &offer{}, footprint.NewSet()
	if own := state.Config.Cascade.Own; own != nil {
		covered = footprint.NewSet(own.Footprint...)
		o.totals.addOwn(own.Limits)
	}
	for i, dcdn := range state.Inputs.DCDNs {
		if slices.ContainsFunc(state.Config.Services, func(s config.Service) bool {
			return upstream.MayUse(s.Name) && (len(s.DCDNs) == 0 || slices.Contains(s.DCDNs, dcdn.Name))
		}) {
			coverage := state.Table.Coverage(dcdn.Name)
			covered = covered.Union(coverage)
			o.totals.addPartner(&state.Config.DCDNs[i], summands(measuredLimits(dcdn, coverage, state.Inputs.Geo)))
		}
	}
	capabilities := append(routingCapabilities(state.Config, covered), o.totals.capabilities()...)
	o.advertisement, _ = json.Marshal(map[string][]capability{"capabilities": capabilities}) // Holds nothing that could fail.
	o.etag = fmt.Sprintf(`"%.16x"`, sha256.Sum256(o.advertisement))
	return o
}

type capability struct {
	Type       string          `json:"capability-type"`
	Value      json.RawMessage `json:"capability-value"`
	Footprints json.RawMessage `json:"footprints,omitempty"`
}

func newCapability[V any](kind string, value V, footprints json.RawMessage) capability {
	encoded, _ := json.Marshal(value) // Only strings and whole numbers come here.
	return capability{kind, encoded, footprints}
}

type target struct {
	Host        string `json:"host"`
	Scheme      string `json:"scheme,omitempty"`
	PathPrefix  string `json:"path-prefix,omitempty"`
	IncludeHost bool   `json:"include-redirecting-host,omitempty"`
}

func routingCapabilities(cfg *config.Config, covered *footprint.Set) []capability {
	if covered.Empty() {
		return []capability{} // An empty list of footprints would mean everybody.
	}
	var modes []string
	targets := map[string]target{}
	if host := cfg.Cascade.DNSTarget; host != "" {
		modes, targets["dns-target"] = append(modes, "DNS-I"), target{Host: string(host)}
	}
	if t := cfg.Cascade.HTTPTarget; t != nil {
		modes, targets["http-target"] = append(modes, "HTTP-I"), target{t.Host, t.Scheme, t.PathPrefix, t.IncludeHost}
	}
	if cfg.ProviderID != "" {
		modes = append(modes, "DNS-R", "HTTP-R")
	}
	protocols := cfg.Cascade.DeliveryProtocols
	if len(protocols) == 0 {
		protocols = []string{"http/1.1", "https/1.1"}
	}
	footprints := encodeSet(covered)
	capabilities := []capability{
		newCapability(fci.TypeDeliveryProtocol, map[string][]string{"delivery-protocols": protocols}, footprints),
		newCapability(fci.TypeRedirectionMode, map[string][]string{"redirection-modes": modes}, footprints),
	}
	if len(targets) > 0 {
		capabilities = append(capabilities, newCapability(fci.TypeRedirectTarget, targets, footprints))
	}
	return capabilities
}

// encodeSet joins the two families in a union, since side by side they would match nobody.
func encodeSet(set *footprint.Set) json.RawMessage {
	if footprint.All().Subtract(set).Empty() {
		return nil
	}
	families := []footprint.Footprint{{Type: footprint.TypeIPv4CIDR}, {Type: footprint.TypeIPv6CIDR}}
	for prefix := range set.Prefixes() {
		family := &families[1]
		if prefix.Addr().Is4() {
			family = &families[0]
		}
		family.Prefixes.Add(prefix)
	}
	families = slices.DeleteFunc(families, func(f footprint.Footprint) bool { return f.Prefixes.Len() == 0 })
	if len(families) > 1 {
		families = []footprint.Footprint{{Type: footprint.TypeUnion, Members: families}}
	}
	return footprintjson.Encode(families)
}

type advertisedLimit struct {
	ID     string            `json:"id"`
	Type   string            `json:"limit-type"`
	Hard   uint64            `json:"maximum-hard"`
	Soft   *uint64           `json:"maximum-soft,omitempty"`
	Source map[string]string `json:"telemetry-source"`
}

type advertisedMetric struct {
	Name        string `json:"name"`
	Granularity int64  `json:"time-granularity,omitempty"`
	Latency     int64  `json:"latency,omitempty"`
}

type advertisedSource struct {
	ID      string             `json:"id"`
	Type    string             `json:"type"`
	Metrics []advertisedMetric `json:"metrics"`
}

func (all totals) capabilities() []capability {
	if len(all) == 0 {
		return nil
	}
	whole := func(value float64) uint64 { return uint64(min(value, math.MaxInt64)) }
	var limits []advertisedLimit
	source := advertisedSource{ID: sourceID, Type: "generic"}
	for _, t := range all {
		limit := advertisedLimit{ID: t.limitType, Type: t.limitType, Hard: whole(t.hard), Source: map[string]string{"id": sourceID, "metric": t.limitType}}
		if soft := whole(t.soft); soft < limit.Hard {
			limit.Soft = &soft
		}
		limits = append(limits, limit)
		source.Metrics = append(source.Metrics, advertisedMetric{t.limitType, seconds(t.granularity), seconds(t.latency)})
	}
	return []capability{
		newCapability(fci.TypeCapacityLimits, map[string][]advertisedLimit{"limits": limits}, nil),
		newCapability(fci.TypeTelemetry, map[string][]advertisedSource{"sources": {source}}, nil),
	}
}
