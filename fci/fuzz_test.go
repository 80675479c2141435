package fci

import (
	"net/url"
	"slices"
	"testing"
)

func FuzzDecode(f *testing.F) {
	f.Add(richDocument)
	f.Add(`{"meta": {"vtag": {"tag": "1"}}, "network-map": {"a": {"ipv4": ["192.0.2.0/24"], "ipv6": ["::/0"]}}}`)
	f.Add(`[{"footprint-namespace": "a", "footprints": [{"footprint-name": "b", "footprint-def": {"footprint-type": "asn", "footprint-value": 1}}]}]`)
	f.Add(document(`{"capability-type": "FCI.Metadata", "capability-value": [], "footprints": [{"footprint-type": "footprintunion", "footprint-value": [
		{"footprint-type": "ipv6cidr", "footprint-value": ["2001:db8::/32"]}, {"footprint-type": "expr", "footprint-value": "ep.asn == 1"}]}]}`))
	for _, c := range listCases {
		f.Add(document(capability(c.capabilityType, c.value)))
	}
	for _, c := range targetCases {
		f.Add(document(capability(TypeRedirectTarget, c.value)))
	}
	for _, c := range limitCases {
		f.Add(document(capability(TypeCapacityLimits, c.value)))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if networkMap, err := DecodeNetworkMap("m.json", []byte(text)); (networkMap == nil) == (err == nil) {
			t.Fatalf("got %v and %v", networkMap, err)
		}
		if namespaces, _, err := DecodeNamespaces("n.json", []byte(text)); namespaces != nil && err != nil {
			t.Fatalf("got %v and %v", namespaces, err)
		}
		advertisement, err := Decode("a.json", []byte(text))
		if (advertisement == nil) == (err == nil) {
			t.Fatalf("got %v and %v", advertisement, err)
		}
		if err == nil {
			checkPromises(t, advertisement)
		}
	})
}

// checkPromises tests what the router takes on trust.
func checkPromises(t *testing.T, advertisement *Advertisement) {
	ids := map[string]bool{"": true}
	for _, limit := range allLimits(advertisement) {
		if ids[limit.ID] || limit.Type == "" || !(0 <= limit.Soft && limit.Soft <= limit.Hard) || (limit.Source == "") != (limit.Metric == "") {
			t.Fatalf("unsound limit %+v", limit)
		}
		ids[limit.ID] = true
	}
	for _, c := range advertisement.Capabilities {
		if !slices.Contains(knownTypes, c.Type) || (c.Type == TypeRedirectTarget) != (c.Target != nil) {
			t.Fatalf("unsound capability %+v", c)
		}
		if c.Target == nil {
			continue
		}
		for _, target := range []*Target{c.Target.DNS, c.Target.HTTP} {
			if target == nil {
				continue
			}
			u, err := url.Parse("http://" + target.Host + target.PathPrefix)
			if target.Validate() != nil || err != nil || u.Host != target.Host || u.RawQuery != "" || u.Fragment != "" {
				t.Fatalf("unsound target %+v: %v", target, err)
			}
		}
	}
}
