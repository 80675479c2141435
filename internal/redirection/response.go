package redirection

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// decodeResponse reads the answer to q, and lets through only what is safe to
// give a viewer. A dCDN's own error is returned as a *refusal.
func decodeResponse(body []byte, q *request) (*response, error) {
	var report diag.Report
	root, ok := jsondoc.Parse("response", body, &report)
	if !ok || !root.Object() {
		return nil, report.Err()
	}
	if failure := decodeRefusal(root.Get("error")); failure != nil {
		return nil, failure
	}
	r := &response{Scope: decodeScope(root.Get("scope"))}
	if q.DNS != nil {
		r.DNS = decodeDNSResponse(root.Require("dns"), q.DNS)
	} else {
		r.HTTP = decodeHTTPResponse(root.Require("http"), q.HTTP)
	}
	if err := report.Err(); err != nil {
		return nil, errors.New(strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return r, nil
}

// decodeRefusal returns nil for no error, and for information (1xx).
func decodeRefusal(n jsondoc.Node) *refusal {
	if n.Kind() != jsondoc.Object {
		return nil
	}
	code, ok := optionalUint(n.Get("error-code"))
	if !ok || code < 200 {
		return nil
	}
	// The RFC defines "reason", and its examples write "description".
	return refuse(int(code), "%.*s", maxTextLength, optionalText(n.Get("reason", "description")))
}

func decodeScope(n jsondoc.Node) *scope {
	if n.Kind() != jsondoc.Object {
		return nil
	}
	s := &scope{}
	for item := range n.Get("iprange").Items() {
		if prefix, ok := parsePrefix(optionalText(item)); ok && len(s.Ranges) < maxScopes {
			s.Ranges = append(s.Ranges, prefix)
		}
	}
	return s
}

func decodeDNSResponse(n jsondoc.Node, q *dnsRequest) *dnsResponse {
	if !n.Exists() || !n.Object() {
		return nil
	}
	if rcode := n.Require("rcode"); rcode.Uint() != 0 {
		rcode.Errorf("the dCDN answered with rcode %d", rcode.Uint())
		return nil
	}
	if name := n.Get("name"); name.Exists() && decodeName(name) != q.Name {
		name.Errorf("the answer is about another name than %s", q.Name)
	}
	r := &dnsResponse{Name: q.Name, A: decodeAddresses(n.Get("a"), true), AAAA: decodeAddresses(n.Get("aaaa"), false)}
	r.TTL, _ = optionalUint(n.Get("ttl"))
	for item := range n.Get("cname").Items() {
		// A name has one CNAME, so of several the first counts.
		if r.CNAME = []string{decodeName(item)}; r.CNAME[0] == q.Name || r.CNAME[0] == "" {
			item.Errorf("the CNAME leads nowhere, or back to the name that was asked")
		}
		break
	}
	if hasAddresses := len(r.A)+len(r.AAAA) > 0; hasAddresses == (r.CNAME != nil) {
		n.Errorf("expected either cname or addresses")
	}
	return r
}

func decodeAddresses(list jsondoc.Node, v4 bool) (addrs []netip.Addr) {
	for item := range list.Items() {
		addr := decodeAddress(item)
		if addr.Is4() != v4 || !addr.IsValid() || addr.IsUnspecified() || addr.IsMulticast() {
			item.Errorf("not a unicast address of this family")
		} else if len(addrs) < maxAddresses && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func decodeHTTPResponse(n jsondoc.Node, q *httpRequest) *httpResponse {
	if !n.Exists() || !n.Object() {
		return nil
	}
	status, location := n.Require("sc-status"), n.Require("sc-(location)")
	r := &httpResponse{Status: int(min(status.Uint(), 1000)), URL: q.URL, Location: decodeURL(location)}
	if status.Exists() && !isRedirect(r.Status) {
		status.Errorf("%d is not a redirect", r.Status)
	}
	if location.Exists() && r.Location == q.URL {
		location.Errorf("the redirect leads back to the URL that was asked")
	}
	return r
}

func isRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}
