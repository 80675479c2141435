package redirection

import (
	"encoding/json"
	"math"
	"net/http"
	"net/netip"
	"regexp"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// MarshalJSON writes each header under a key of its own, as in "cs-(user-agent)".
func (h *httpRequest) MarshalJSON() ([]byte, error) {
	fields := map[string]string{"c-ip": h.Client.String(), "cs-uri": h.URL, "cs-method": h.Method, "cs-version": h.Version}
	for name, values := range h.Header {
		fields["cs-("+strings.ToLower(name)+")"] = strings.Join(values, ", ")
	}
	return json.Marshal(fields)
}

// decodeRequest reads and checks a request. An optional key that is not valid
// is ignored, as section 4.2 asks.
func decodeRequest(body []byte) (*request, error) {
	var report diag.Report
	root, ok := jsondoc.Parse("request", body, &report)
	if !ok || !root.Object() {
		return nil, report.Err()
	}
	q := &request{}
	path := root.Require("cdn-path")
	if q.Path = path.Texts(); path.Exists() && len(q.Path) == 0 {
		path.Errorf("the path is empty; it must name at least the sender")
	}
	if hops, ok := optionalUint(root.Get("max-hops")); ok {
		q.MaxHops = new(int(hops))
	}
	switch dns, http := root.Get("dns"), root.Get("http"); {
	case dns.Exists() == http.Exists():
		root.Errorf("expected one of dns and http")
	case dns.Exists() && dns.Object():
		q.DNS = decodeDNSRequest(dns)
	case http.Exists() && http.Object():
		q.HTTP = decodeHTTPRequest(http)
	}
	return q, report.Err()
}

func decodeDNSRequest(n jsondoc.Node) *dnsRequest {
	q := &dnsRequest{
		Resolver: decodeAddress(n.Require("resolver-ip")),
		Type:     decodeChoice(n.Require("qtype"), "A", "AAAA"),
		Class:    decodeChoice(n.Require("qclass"), "IN"),
		Name:     decodeName(n.Require("qname")),
		DNSOnly:  strings.EqualFold(optionalText(n.Get("dns-only")), "true"),
	}
	q.Subnet, _ = parsePrefix(optionalText(n.Get("c-subnet")))
	return q
}

func decodeHTTPRequest(n jsondoc.Node) *httpRequest {
	method := n.Require("cs-method")
	q := &httpRequest{
		Client:  decodeAddress(n.Require("c-ip")),
		URL:     decodeURL(n.Require("cs-uri")),
		Method:  strings.ToUpper(method.Text()),
		Version: n.Require("cs-version").Text(),
		Header:  http.Header{},
	}
	if method.Exists() && !httpguts.ValidHeaderFieldName(q.Method) {
		method.Errorf("not an HTTP method")
	}
	for key, field := range n.Fields() {
		name, opened := strings.CutPrefix(strings.ToLower(key), "cs-(")
		name, closed := strings.CutSuffix(name, ")")
		if value := optionalText(field); opened && closed && httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
			q.Header.Set(name, value)
		}
	}
	return q
}

// optionalText returns a scalar as text, and "" for anything else.
func optionalText(n jsondoc.Node) string {
	switch n.Kind() {
	case jsondoc.String, jsondoc.Number:
		return n.Text()
	case jsondoc.Bool:
		return string(n.Raw())
	}
	return ""
}

func optionalUint(n jsondoc.Node) (uint32, bool) {
	value, err := json.Number(optionalText(n)).Float64()
	if err != nil || !(value >= 0) {
		return 0, false
	}
	return uint32(min(value, math.MaxInt32)), true
}

func decodeChoice(n jsondoc.Node, choices ...string) string {
	text := n.Text()
	for _, choice := range choices {
		if strings.EqualFold(text, choice) {
			return choice
		}
	}
	if n.Exists() {
		n.Errorf("expected %s, found %.40q", strings.Join(choices, " or "), text)
	}
	return ""
}

func decodeAddress(n jsondoc.Node) netip.Addr {
	addr, err := netip.ParseAddr(n.Text())
	if n.Exists() && (err != nil || addr.Zone() != "") {
		n.Errorf("%.60q is not an IP address", n.Text())
	}
	return addr.Unmap()
}

// parsePrefix reads a CIDR prefix, or an address as a prefix of one.
func parsePrefix(text string) (netip.Prefix, bool) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), true
	}
	prefix, err := netip.ParsePrefix(text)
	if mapped := prefix.Bits() - 96; prefix.Addr().Is4In6() && mapped >= 0 {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), mapped)
	}
	return prefix.Masked(), err == nil
}

var (
	namePattern = regexp.MustCompile(`^([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}$`)
	urlPattern  = regexp.MustCompile(`^(?i:http(s?))://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(?::[0-9]{1,5})?([/?#][!-~]*)?$`)
)

func decodeName(n jsondoc.Node) string {
	const maxNameLength = 253
	name := strings.ToLower(strings.TrimSuffix(n.Text(), "."))
	if n.Exists() && (len(name) > maxNameLength || !namePattern.MatchString(name)) {
		n.Errorf("%.60q is not a host name in A-labels", name)
	}
	return name
}

// decodeURL does not quote a bad URL, whose query may hold a viewer's token.
func decodeURL(n jsondoc.Node) string {
	url := n.Text()
	if len(url) > maxURILength {
		n.Errorf("the URL is longer than %d bytes", maxURILength)
	} else if n.Exists() && !urlPattern.MatchString(url) {
		n.Errorf("expected an absolute http or https URL in printable ASCII, with no user name")
	}
	return url
}

// splitURL takes apart a URL that decodeURL accepted, keeping path and query byte for byte.
func splitURL(url string) (secure bool, host, uri string) {
	parts := urlPattern.FindStringSubmatch(url)
	uri, _, _ = strings.Cut(parts[3], "#")
	return parts[1] != "", parts[2], "/" + strings.TrimPrefix(uri, "/")
}
