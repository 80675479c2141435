package fci

import (
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// MaxSize is the size in bytes of the largest document that this package decodes.
const MaxSize = 256 << 20

const (
	maxCapabilities = 100_000
	maxListLength   = 100_000  // of hosts, names, sources, metrics or arrangements
	maxKeys         = 64       // of one object
	maxValueBytes   = 32 << 20 // of all capability values together; footprints have their own limits
	maxLogFields    = 100
)

var knownTypes = []string{
	TypeDeliveryProtocol, TypeAcquisitionProtocol, TypeRedirectionMode, TypeLogging, TypeMetadata,
	TypeRedirectTarget, TypeTelemetry, TypeCapacityLimits, TypeAuthTypes, TypeProcessingStages,
	TypeSourceMetadataExtended, TypeRequestRouting, TypePrivateFeatures, TypeOcnSelection, TypeCdnTransport,
}

// Decode reads an advertisement: {"capabilities": [...]}, or the ALTO resource
// of RFC 9241. The name is used in messages. The error lists every fault, one to
// a line, each with its place.
func Decode(name string, data []byte) (*Advertisement, error) {
	var report diag.Report
	root, ok := parse(name, data, &report)
	if !ok {
		return nil, report.Err()
	}
	var d decoder
	d.readDocument(root)
	if err := report.Err(); err != nil {
		return nil, err
	}
	d.nameLimits()
	d.linkTelemetry()
	d.result.Warnings = report.Warnings()
	return new(d.result), nil // a copy, so that the decoder's nodes and their document can be freed
}

func parse(name string, data []byte, report *diag.Report) (jsondoc.Node, bool) {
	if len(data) > MaxSize {
		report.Errorf("%s: larger than the limit of %d bytes", name, MaxSize)
		return jsondoc.Node{}, false
	}
	return jsondoc.Parse(name, data, report)
}

type decoder struct {
	result     Advertisement
	valueBytes int
	footprints footprintjson.Decoder
	limits     []placedLimit
	sources    map[string]map[string]Metric // by source ID and metric name
	successors []object                     // later versions of FCI.CapacityLimits
}

func (d *decoder) readDocument(root jsondoc.Node) {
	for item := range bounded(findCapabilities(root), maxCapabilities, "capabilities") {
		d.readCapability(readObject(item, "capability-type", "capability-value", "footprints"))
	}
	d.readSuccessors()
	d.result.DependsOn = readVersionTags(root.Get("meta").Get("dependent-vtags"))
}

// findCapabilities returns the list of capabilities, or says what the document is instead.
func findCapabilities(root jsondoc.Node) jsondoc.Node {
	for key, value := range root.Fields() {
		switch squash(key) {
		case "capabilities", "capabilitieswithfootprints":
			document := readObject(root, "capabilities", "capabilities-with-footprints", "meta")
			return document.get("capabilities", "capabilities-with-footprints")
		case "cdniadvertisement", "cdnifci", "response":
			if value.Exists() {
				return findCapabilities(value)
			}
		}
	}
	first := root
	for first = range root.Items() {
		break
	}
	switch {
	case first.Get("capability-type").Exists():
		root.Warnf(`read as the content of "capabilities"`)
		return root
	case first.Get("footprint-namespace").Exists():
		root.Errorf(`these are named footprints, not an advertisement; give them as the dCDN's "footprints"`)
	case root.Get("network-map").Exists():
		root.Errorf(`this is an ALTO network map, not an advertisement; give it as the dCDN's "network-map"`)
	case root.Get("resources").Exists():
		root.Errorf(`this is an ALTO directory, not an advertisement; give its address as the "url" of the dCDN's "fci"`)
	case root.Get("meta").Get("code").Exists():
		root.Errorf("this is the ALTO error %.60q, not an advertisement", root.Get("meta").Get("code").Text())
	case root.Kind() == jsondoc.Object:
		root.Errorf(`"capabilities" is missing`)
	default:
		root.Errorf(`expected an object with "capabilities", found %s`, root.Kind())
	}
	return root.Get("capabilities")
}

func (d *decoder) readCapability(item object) {
	name := item.requireText("capability-type")
	if name == "" {
		return
	}
	node := item.get("capability-type")
	full := name
	if !strings.HasPrefix(strings.ToLower(name), "fci.") {
		full = "FCI." + name
	}
	switch match, exact := nearest(full, knownTypes); {
	case exact:
		d.add(match, item)
	case strings.HasPrefix(squash(full), "fci.capacitylimits."):
		d.successors = append(d.successors, item)
	case match == TypeCapacityLimits:
		node.Warnf("unknown capability type %.60q, read as %q because ignoring a limit could overload the dCDN", name, match)
		d.add(match, item)
	default:
		node.Warnf("unknown capability type %.60q, ignored%s", name, diag.Suggest(full, knownTypes))
	}
}

// readSuccessors falls back on types such as "FCI.CapacityLimits.v2" when the
// dCDN states its limits in no other way.
func (d *decoder) readSuccessors() {
	hasLimits := slices.ContainsFunc(d.result.Capabilities, func(c Capability) bool { return c.Type == TypeCapacityLimits })
	for _, item := range d.successors {
		node := item.get("capability-type")
		if hasLimits {
			node.Warnf("unknown capability type %.60q, ignored in favour of %q", node.Text(), TypeCapacityLimits)
			continue
		}
		node.Warnf("unknown capability type %.60q, read as %q because no other limits are advertised", node.Text(), TypeCapacityLimits)
		d.add(TypeCapacityLimits, item)
	}
}

func (d *decoder) add(capabilityType string, item object) {
	capability := Capability{Type: capabilityType, Place: item.Place()}
	value := item.require("capability-value")
	if d.valueBytes > maxValueBytes {
		return
	}
	switch d.valueBytes += len(value.Raw()); {
	case !value.Exists():
	case d.valueBytes > maxValueBytes:
		value.Errorf("the capability values together are larger than the limit of %d bytes", maxValueBytes)
	case capabilityType == TypeRedirectTarget:
		capability.Target = readRedirectTarget(value)
	case capabilityType == TypeCapacityLimits:
		capability.Limits = d.readLimits(value, "")
	case capabilityType == TypeTelemetry:
		capability.Sources = d.readSources(value)
	case capabilityType == TypeCdnTransport:
		capability.Transports = d.readTransports(value)
	default:
		capability.Supports = readSupports(capabilityType, value)
	}
	capability.Footprints = d.footprints.Decode(item.get("footprints"))
	d.result.Capabilities = append(d.result.Capabilities, capability)
}
