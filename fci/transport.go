package fci

import "github.com/ucdn/ucdn/internal/jsondoc"

func (d *decoder) readTransports(value jsondoc.Node) []Transport {
	var transports []Transport
	seen := map[string]bool{}
	for item := range entries(value, "cdn-transport-list", "cdn-transport-name") {
		transport := d.readTransport(item)
		if seen[transport.Name] && transport.Name != "" {
			item.Errorf("the arrangement %q is listed twice", transport.Name)
		}
		seen[transport.Name] = true
		transports = append(transports, transport)
	}
	return transports
}

func (d *decoder) readTransport(item jsondoc.Node) Transport {
	o := readObject(item, "cdn-transport-name", "cdn-transport-type", "cdn-transport-capacity-limits",
		"cdn-transport-traffic-types", "cdn-transport-staging")
	if o.requireText("cdn-transport-name") == "" {
		return Transport{}
	}
	transport := Transport{
		Name:         readName(o.get("cdn-transport-name")),
		Staging:      o.get("cdn-transport-staging").Bool(false),
		TrafficTypes: collect(names(o.get("cdn-transport-traffic-types")), "", readTrafficType),
	}
	switch kind := o.get("cdn-transport-type"); lower(kind) {
	case "multicast":
		transport.Multicast = true
	case "unicast", "":
	default:
		kind.Errorf("unknown transport type %.60q; want UNICAST or MULTICAST", kind.Text())
	}
	transport.Limits = d.readLimits(o.get("cdn-transport-capacity-limits"), transport.Name)
	return transport
}

// readTrafficType reads an MI.TrafficType, with or without its GenericMetadata wrapper, or a bare name.
func readTrafficType(item jsondoc.Node) string {
	if wrapped := item.Get("generic-metadata-value"); wrapped.Exists() {
		item = wrapped
	}
	if item.Kind() == jsondoc.Object {
		item = readObject(item, "traffic-type", "hints").require("traffic-type")
	}
	name := trafficTypes.read(item)
	if name == "" {
		// Dropping it could leave none, which means all.
		item.Errorf("a traffic type must not be empty")
	}
	return name
}
