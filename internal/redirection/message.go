// Package redirection is both sides of the CDNI redirection interface, RFC 7975:
// the client that asks a dCDN where to send a viewer, and the server that
// answers upstream CDNs.
package redirection

import (
	"fmt"
	"net/http"
	"net/netip"
)

const (
	requestType  = "application/cdni; ptype=redirection-request"
	responseType = "application/cdni; ptype=redirection-response"

	maxMessageSize = 64 << 10
	maxURILength   = 8 << 10
	maxPathLength  = 16 // CDNs in cdn-path
	maxScopes      = 64 // prefixes of one answer that are kept
	maxAddresses   = 16 // of one DNS answer that are kept
	maxTextLength  = 200
)

// The error codes of section 4.7. They are not HTTP statuses.
const (
	codeBadRequest          = 400
	codeCannotServe         = 500
	codeNoMetadata          = 501
	codeLoop                = 502
	codeTooManyHops         = 503
	codeNoCapacity          = 504
	codeDeliveryProtocol    = 505
	codeRedirectionProtocol = 506
)

var codeNames = map[int]string{
	codeNoMetadata:          "metadata not retrievable",
	codeLoop:                "loop detected",
	codeTooManyHops:         "too many hops",
	codeNoCapacity:          "no capacity",
	codeDeliveryProtocol:    "delivery protocol not supported",
	codeRedirectionProtocol: "redirection protocol not supported",
}

// A refusal is the error object of a response.
type refusal struct {
	Code   int    `json:"error-code"`
	Reason string `json:"reason,omitempty"`
}

func refuse(code int, format string, args ...any) *refusal {
	return &refusal{code, fmt.Sprintf(format, args...)}
}

func (r *refusal) Error() string { return fmt.Sprintf("error-code %d %q", r.Code, r.Reason) }

// A request has either dns or http.
type request struct {
	DNS     *dnsRequest  `json:"dns,omitempty"`
	HTTP    *httpRequest `json:"http,omitempty"`
	Path    []string     `json:"cdn-path"`
	MaxHops *int         `json:"max-hops,omitempty"`
}

type dnsRequest struct {
	Resolver netip.Addr   `json:"resolver-ip"`
	Subnet   netip.Prefix `json:"c-subnet,omitzero"`
	Type     string       `json:"qtype"`
	Class    string       `json:"qclass"`
	Name     string       `json:"qname"`
	DNSOnly  bool         `json:"dns-only,omitempty"`
}

type httpRequest struct {
	Client  netip.Addr
	URL     string
	Method  string
	Version string
	Header  http.Header
}

// client returns the address that the request is about.
func (q *request) client() netip.Addr {
	switch {
	case q.HTTP != nil:
		return q.HTTP.Client
	case q.DNS.Subnet.Bits() > 0:
		return q.DNS.Subnet.Addr()
	}
	return q.DNS.Resolver
}

// clientBits returns how many bits of that address the request states.
func (q *request) clientBits() int {
	if q.DNS != nil && q.DNS.Subnet.Bits() > 0 {
		return q.DNS.Subnet.Bits()
	}
	return q.client().BitLen()
}

// A response has one of dns, http and error.
type response struct {
	DNS   *dnsResponse  `json:"dns,omitempty"`
	HTTP  *httpResponse `json:"http,omitempty"`
	Scope *scope        `json:"scope,omitempty"`
	Path  []string      `json:"cdn-path,omitempty"`
	Error *refusal      `json:"error,omitempty"`
}

type dnsResponse struct {
	RCode int          `json:"rcode"`
	Name  string       `json:"name"`
	A     []netip.Addr `json:"a,omitempty"`
	AAAA  []netip.Addr `json:"aaaa,omitempty"`
	CNAME []string     `json:"cname,omitempty"`
	TTL   uint32       `json:"ttl"`
}

type httpResponse struct {
	Status   int    `json:"sc-status"`
	Version  string `json:"sc-version"`
	Reason   string `json:"sc-reason"`
	URL      string `json:"cs-uri"`
	Location string `json:"sc-(location)"`
}

type scope struct {
	Ranges []netip.Prefix `json:"iprange"`
}

// around returns the length of the widest prefix that holds client.
func (s *scope) around(client netip.Addr) (bits int, ok bool) {
	if s == nil {
		return 0, false
	}
	for _, prefix := range s.Ranges {
		if prefix.Contains(client) && (!ok || prefix.Bits() < bits) {
			bits, ok = prefix.Bits(), true
		}
	}
	return bits, ok
}

// scopeFor returns the length of the prefix around the client of q for which r
// holds. With no scope, that is only the network that was asked about.
func (r *response) scopeFor(q *request) int {
	if bits, ok := r.Scope.around(q.client()); ok {
		return bits
	}
	return q.clientBits()
}
