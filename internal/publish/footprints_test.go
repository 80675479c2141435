package publish

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

func TestEachDCDNGetsFootprintsThatItCanResolve(t *testing.T) {
	metro := footprint.Named{URI: "https://a.example/metro", Definition: []footprint.Footprint{
		{Type: footprint.TypeIPv4CIDR, Prefixes: footprint.NewPrefixes(netip.MustParsePrefix("192.0.2.0/24"))},
		{Type: footprint.TypeIPv6CIDR, Prefixes: footprint.NewPrefixes(netip.MustParsePrefix("2001:db8::/32"))},
	}}
	inputs := &router.Config{DCDNs: []router.DCDN{
		{Footprints: footprint.Context{Namespaces: []footprint.Namespace{{Footprints: []footprint.Named{{Children: []footprint.Named{metro}}}}}}},
		{},
	}}
	const (
		named    = `{"footprint-type":"named","footprint-value":["https://a.example/metro"]}`
		missing  = `{"footprint-type":"named","footprint-value":["https://a.example/gone"]}`
		country  = `{"footprint-type":"countrycode","footprint-value":["se"]}`
		prefixes = `{"footprint-type":"ipv4cidr","footprint-value":["192.0.2.0/24"]},{"footprint-type":"ipv6cidr","footprint-value":["2001:db8::/32"]}`
		all      = `{"footprint-type":"ipv4cidr","footprint-value":["0.0.0.0/0"]},{"footprint-type":"ipv6cidr","footprint-value":["::/0"]}`
	)
	union := func(members string) string {
		return `{"footprint-type":"footprintunion","footprint-value":[` + members + `]}`
	}
	rule := func(action, footprints string) string {
		return `"MI.LocationACL","generic-metadata-value":{"locations":[{"action":"` + action + `","footprints":[` + footprints + `]}]}`
	}
	feature := func(footprint string) string {
		return `"MI.PrivateFeatureList","generic-metadata-value":{"features":[{"feature-oid":"o","feature-type":"t",` +
			`"feature-value":{"footprint":` + footprint + `,"list":[1e3,null]}}]}`
	}
	for _, c := range []struct {
		dcdn          int
		written, want string
	}{
		{0, rule("allow", named+","+country), rule("allow", named+","+country)},
		{1, rule("allow", named+","+country), rule("allow", prefixes+","+country)},
		{1, rule("allow", union(named)), rule("allow", union(prefixes))},
		{0, rule("allow", missing), rule("allow", "")},
		{0, rule("deny", missing), rule("deny", all)},
		{0, feature(named), feature(named)},
		{1, feature(named), feature(union(prefixes))},
	} {
		doc, err := metadata.Decode("m.json", []byte(`{"metadata":[{"generic-metadata-type":`+c.written+`}]}`))
		if err != nil {
			t.Fatal(err)
		}
		to := metadata.Audience{Footprints: (&translator{inputs: inputs, dcdn: c.dcdn}).translate}
		if got, err := doc.Host("a").Resolve("/").Publish(to); err != nil || !strings.Contains(string(got), c.want) {
			t.Errorf("for dCDN %d:\n got %s %v\nwant %s", c.dcdn, got, err, c.want)
		}
	}
}
