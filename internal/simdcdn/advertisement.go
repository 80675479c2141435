package simdcdn

import "time"

// object is a JSON object. The advertisement is spelt out as a partner would
// write it, and so shares no types with the decoder that it exercises.
type object = map[string]any

func (c *CDN) advertisement() object {
	var metrics, limits []object
	for _, name := range []string{"egress", "sessions", "requests"} {
		metrics = append(metrics, object{
			"name":             name,
			"time-granularity": int(c.spec.Granularity / time.Second),
			"latency":          int(c.spec.Latency / time.Second),
		})
	}
	for _, limit := range c.spec.Limits {
		limits = append(limits, object{
			"id":               limit.ID,
			"limit-type":       limit.Type,
			"maximum-soft":     limit.Soft,
			"maximum-hard":     limit.Hard,
			"telemetry-source": object{"id": Source, "metric": limit.Type},
		})
	}
	capabilities := []object{
		c.capability("FCI.DeliveryProtocol", object{"delivery-protocols": []string{"http/1.1"}}),
		c.capability("FCI.RedirectionMode", object{"redirection-modes": []string{"DNS-I", "HTTP-I"}}),
		c.capability("FCI.RedirectTarget", object{
			"dns-target":  object{"host": "edge." + c.spec.Name + ".example"},
			"http-target": object{"host": c.address, "scheme": "http", "include-redirecting-host": true},
		}),
		c.capability("FCI.Telemetry", object{"sources": []object{{"id": Source, "type": "generic", "metrics": metrics}}}),
	}
	if len(limits) > 0 {
		capabilities = append(capabilities, c.capability("FCI.CapacityLimits", object{"limits": limits}))
	}
	return object{"capabilities": capabilities}
}

func (c *CDN) capability(kind string, value object) object {
	var members []object
	if len(c.spec.Countries) > 0 {
		members = append(members, object{"footprint-type": "countrycode", "footprint-value": c.spec.Countries})
	}
	if len(c.spec.Prefixes) > 0 {
		members = append(members, object{"footprint-type": "ipv4cidr", "footprint-value": c.spec.Prefixes})
	}
	footprints := []object{}
	if len(members) > 0 {
		footprints = append(footprints, object{"footprint-type": "footprintunion", "footprint-value": members})
	}
	return object{"capability-type": kind, "capability-value": value, "footprints": footprints}
}
