package fci

import (
	"iter"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// bounded yields the items of list, and stops with an error after limit of them.
func bounded(list jsondoc.Node, limit int, what string) iter.Seq[jsondoc.Node] {
	return func(yield func(jsondoc.Node) bool) {
		count := 0
		for item := range list.Items() {
			if count++; count > limit {
				list.Errorf("more than the limit of %d %s", limit, what)
				return
			}
			if !yield(item) {
				return
			}
		}
	}
}

// entries yields the items of a list that should be written {key: [...]}.
// Partners also send the bare list, a lone item, or an array of such objects.
// An object with itemKey is an item; without an itemKey, no object is.
func entries(value jsondoc.Node, key, itemKey string) iter.Seq[jsondoc.Node] {
	return func(yield func(jsondoc.Node) bool) {
		for outer := range bounded(value, maxListLength, key) {
			list := outer
			if outer.Kind() == jsondoc.Object && !hasKey(outer, itemKey) {
				list = readObject(outer, key).require(key)
			}
			for item := range bounded(list, maxListLength, key) {
				if !yield(item) {
					return
				}
			}
		}
	}
}

func hasKey(node jsondoc.Node, key string) bool {
	for name := range node.Fields() {
		if key != "" && squash(name) == squash(key) {
			return true
		}
	}
	return false
}

// A vocabulary is the registered values of a list and their other spellings.
type vocabulary struct {
	what    string
	known   []string
	aliases map[string]string
}

var (
	protocols = vocabulary{"protocol", []string{"http/1.1", "https/1.1", "http/2", "https/2", "https/3"}, map[string]string{
		"http": "http/1.1", "http1.1": "http/1.1", "https": "https/1.1", "https1.1": "https/1.1",
		"http2": "http/2", "http/2.0": "http/2", "https2": "https/2", "https/2.0": "https/2",
	}}
	redirectionModes = vocabulary{"redirection mode", []string{"dns-i", "dns-r", "http-i", "http-r"}, map[string]string{
		"dns": "dns-i", "i-dns": "dns-i", "r-dns": "dns-r", "http": "http-i", "i-http": "http-i", "r-http": "http-r",
	}}
	routingModes   = vocabulary{"request routing mode", []string{"dns", "http", "manifest_rewrite"}, map[string]string{"http-r": "http"}}
	stageFeatures  = vocabulary{"feature", []string{"expressionmatch", "requesttransform", "responsetransform"}, nil}
	loadBalancers  = vocabulary{"algorithm", []string{"random", "content-hash", "ip-hash"}, nil}
	trafficTypes   = vocabulary{"traffic type", []string{"vod", "live", "object", "object-download"}, nil}
	optionalFields = map[string][]string{"cdni_http_request_v1": {"s-ccid", "s-sid"}}
)

// read returns the registered spelling of item. An unknown value is kept, since
// a service may ask for it by that name.
func (v vocabulary) read(item jsondoc.Node) string {
	text := lower(item)
	if match, exact := nearest(text, v.known); exact || text == "" {
		return match
	}
	if meant, ok := v.aliases[text]; ok {
		item.Warnf("%s %q read as %q", v.what, item.Text(), meant)
		return meant
	}
	item.Warnf("unknown %s %.60q%s", v.what, item.Text(), diag.Suggest(text, v.known))
	return text
}

func lower(item jsondoc.Node) string { return strings.ToLower(item.Text()) }

// collect reads each item into a list without blanks.
func collect(items iter.Seq[jsondoc.Node], prefix string, read func(jsondoc.Node) string) []string {
	var values []string
	for item := range items {
		if text := read(item); text != "" {
			values = append(values, prefix+text)
		}
	}
	return values
}

func names(list jsondoc.Node) iter.Seq[jsondoc.Node] { return bounded(list, maxListLength, "names") }

// withoutMI drops the "MI." of a payload type, which partners write or leave out.
func withoutMI(item jsondoc.Node) string { return strings.TrimPrefix(lower(item), "mi.") }

func readSupports(capabilityType string, value jsondoc.Node) []string {
	switch capabilityType {
	case TypeDeliveryProtocol:
		return collect(entries(value, "delivery-protocols", ""), "", protocols.read)
	case TypeAcquisitionProtocol:
		return collect(entries(value, "acquisition-protocols", ""), "", protocols.read)
	case TypeRedirectionMode:
		return collect(entries(value, "redirection-modes", ""), "", redirectionModes.read)
	case TypeMetadata:
		return collect(entries(value, "metadata", ""), "", readMetadataType)
	case TypeProcessingStages:
		return collect(names(optionalList(value, "features")), "", stageFeatures.read)
	case TypeSourceMetadataExtended:
		return collect(names(optionalList(value, "load-balance")), "", loadBalancers.read)
	case TypeRequestRouting:
		if modes := optionalList(value, "request-routing-modes"); modes.Exists() {
			return collect(names(modes), "", routingModes.read)
		}
		return slices.Clone(routingModes.known)
	case TypePrivateFeatures:
		return collect(entries(value, "features", "feature-oid"), "", readPrivateFeature)
	case TypeAuthTypes:
		o := readObject(value, "authe-types", "autho-types")
		return append(collect(names(o.get("authe-types")), "authe:", withoutMI), collect(names(o.get("autho-types")), "autho:", withoutMI)...)
	case TypeOcnSelection:
		return readOcnSelection(value)
	}
	return readLogging(value)
}

// optionalList returns the list under key, or value itself if that is a bare list.
func optionalList(value jsondoc.Node, key string) jsondoc.Node {
	if value.Kind() != jsondoc.Object {
		return value
	}
	return readObject(value, key).get(key)
}

func readMetadataType(item jsondoc.Node) string {
	name := lower(item)
	if name == "" || strings.Contains(name, ".") {
		return name
	}
	item.Warnf("read as %.60q", "MI."+item.Text())
	return "mi." + name
}

func readPrivateFeature(item jsondoc.Node) string {
	o := readObject(item, "feature-oid", "feature-type")
	return strings.ToLower(o.requireText("feature-oid") + "/" + o.requireText("feature-type"))
}

func readOcnSelection(value jsondoc.Node) []string {
	o := readObject(value, "ocn-delivery-list", "ocn-type-list")
	supports := collect(names(o.get("ocn-type-list")), "type:", lower)
	for item := range names(o.get("ocn-delivery-list")) {
		// The draft's indentation leaves open at which level the types stand.
		delivery := readObject(item, "ocn-medium", "ocn-transport", "ocn-type-list")
		supports = append(supports, collect(names(delivery.get("ocn-type-list")), "type:", lower)...)
		supports = append(supports, collect(names(delivery.get("ocn-medium")), "medium:", lower)...)
		supports = append(supports, collect(names(delivery.get("ocn-transport")), "transport:", lower)...)
	}
	return supports
}

func readLogging(value jsondoc.Node) []string {
	var supports []string
	for item := range names(value) {
		o := readObject(item, "record-type", "fields")
		record := strings.ToLower(o.requireText("record-type"))
		fields := optionalFields[record]
		if list := o.get("fields"); list.Exists() {
			fields = collect(bounded(list, maxLogFields, "fields"), "", lower)
		}
		if len(record) > maxLabelLength {
			o.get("record-type").Errorf("longer than the limit of %d characters", maxLabelLength)
			continue
		}
		supports = append(supports, record)
		for _, field := range fields {
			supports = append(supports, record+"/"+field)
		}
	}
	return supports
}
