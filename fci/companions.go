package fci

import (
	"net/netip"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/geotext"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// DecodeNamespaces reads a dCDN's named footprints, a JSON array of namespaces,
// for [footprint.Context]. The name and the error are as for [Decode].
func DecodeNamespaces(name string, data []byte) (namespaces []footprint.Namespace, warnings []string, err error) {
	var report diag.Report
	if root, ok := parse(name, data, &report); ok {
		namespaces = footprintjson.DecodeNamespaces(root)
	}
	if err := report.Err(); err != nil {
		return nil, nil, err
	}
	return namespaces, report.Warnings(), nil
}

// A NetworkMap is the ALTO resource that defines the values of "altopid" footprints.
type NetworkMap struct {
	// PIDs is the map itself, for [footprint.Context].
	PIDs *footprint.NetworkMap
	// Version is zero if the document states none.
	Version VersionTag
	// Warnings tell what was guessed or ignored, each with its place in the document.
	Warnings []string
}

// DecodeNetworkMap reads an ALTO network map (RFC 7285, section 11.2.1). The
// name and the error are as for [Decode].
func DecodeNetworkMap(name string, data []byte) (*NetworkMap, error) {
	var report diag.Report
	root, ok := parse(name, data, &report)
	if !ok || !root.Object() {
		return nil, report.Err()
	}
	var result NetworkMap
	if tags := readVersionTags(root.Get("meta").Get("vtag")); len(tags) > 0 {
		result.Version = tags[0]
	}
	prefixes := map[string][]netip.Prefix{}
	list := root.Require("network-map")
	list.Object()
	for pid, groups := range list.Fields() {
		prefixes[pid] = append(prefixes[pid], readAddressGroups(groups)...)
	}
	var err error
	if result.PIDs, err = footprint.NewNetworkMap(prefixes); err != nil {
		list.Errorf("%v", err)
	}
	if err := report.Err(); err != nil {
		return nil, err
	}
	result.Warnings = report.Warnings()
	return &result, nil
}

func readAddressGroups(groups jsondoc.Node) []netip.Prefix {
	var prefixes []netip.Prefix
	o := readObject(groups, "ipv4", "ipv6")
	for _, family := range []string{"ipv4", "ipv6"} {
		for item := range o.get(family).Items() {
			if prefix, ok := readPrefix(item); ok {
				prefixes = append(prefixes, prefix)
			}
		}
	}
	return prefixes
}

// readPrefix refuses what it cannot read: a prefix left out would not be cut
// from the wider PID around it.
func readPrefix(item jsondoc.Node) (netip.Prefix, bool) {
	text := item.Text()
	if text == "" {
		return netip.Prefix{}, false
	}
	prefix, guess, ok := geotext.ParsePrefix(text)
	if !ok {
		item.Errorf("%.60q is not an address prefix", text)
	} else if guess != geotext.Exact {
		item.Warnf("%.60q read as %s", text, prefix)
	}
	return prefix, ok
}

func readVersionTags(list jsondoc.Node) []VersionTag {
	var tags []VersionTag
	for item := range names(list) {
		tags = append(tags, VersionTag{Resource: item.Get("resource-id").Text(), Tag: item.Get("tag").Text()})
	}
	return tags
}
