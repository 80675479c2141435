package router

import (
	"net/http"
	"net/netip"
	"strings"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/metadata"
)

// Mode is the way in which a viewer is redirected.
type Mode uint8

// The modes.
const (
	HTTP Mode = iota
	DNS
)

// String returns "http" or "dns".
func (m Mode) String() string {
	if m == DNS {
		return "dns"
	}
	return "http"
}

// Request is what a decision is made from.
type Request struct {
	// Client may be an IPv4 address in IPv6 form.
	Client netip.Addr
	Mode   Mode
	// Secure says that the viewer used HTTPS.
	Secure bool
	// DryRun counts neither demand nor a delegation. Where a limit admits only
	// a share, a hash of Viewer, or else of Client, decides.
	DryRun bool
	// Host must be in the form that [CleanHost] gives.
	Host string
	// URI is the path and query as the viewer sent them. DNS has neither.
	Method, URI string
	// Header is read only if [Table.NeedsHeaders] says so.
	Header http.Header
	// Lane numbers the calling worker from 1, so that workers count on cache
	// lines of their own. With 0, Route picks a lane at random.
	Lane   int
	Viewer uint64
	// Skip names dCDNs that must not be chosen.
	Skip []string
}

// Outcome is the kind of a decision.
type Outcome uint8

// The outcomes.
const (
	// UnknownHost means that no service has the host.
	UnknownHost Outcome = iota
	// Delegated means that a dCDN takes the request.
	Delegated
	// Fallback means that the service's fallback does.
	Fallback
	// Unavailable means that no dCDN does and there is no fallback.
	Unavailable
)

// String returns the outcome as a word that suits a metric label.
func (o Outcome) String() string {
	return [...]string{"unknown_host", "delegated", "fallback", "unavailable"}[o]
}

// Decision says where a request goes.
type Decision struct {
	Outcome Outcome
	// Recursive tells the caller to ask the dCDN's redirection interface and, if
	// that fails, to route again with the dCDN in Skip. Target may then be nil.
	Recursive bool
	// TTL is in seconds. It shortens as a limit nears its soft value.
	TTL uint32
	// Scope is the length of the prefix around the client that shares the answer.
	Scope int
	// Service is an index into Config.Services, or -1 for an unknown host.
	Service int
	Reason  string
	// DCDN is empty unless the request is delegated.
	DCDN   string
	Target *Target
	// Transport names the dCDN's transport arrangement; empty is its default.
	Transport string
	// Metadata is what is in force for the host and path, or nil.
	Metadata *metadata.Effective
}

// Target is a place to send viewers, in the forms that answers need. It belongs
// to the table and must not be changed.
type Target struct {
	fci.Target
	// Name is the host without port or brackets.
	Name string
	// Addr is valid if Name is an address. Otherwise Wire is Name in DNS wire form.
	Addr netip.Addr
	Wire []byte
}

func newTarget(from fci.Target) *Target {
	target := &Target{Target: from, Name: CleanHost(from.Host)}
	if addr, err := netip.ParseAddr(target.Name); err == nil {
		target.Addr = addr.Unmap()
		return target
	}
	for label := range strings.SplitSeq(target.Name, ".") {
		target.Wire = append(append(target.Wire, byte(len(label))), label...)
	}
	target.Wire = append(target.Wire, 0)
	return target
}

// AppendLocation appends the URL that r is redirected to, built as RFC 8804
// says, with the path and query byte for byte. Without a target it appends nothing.
func (d *Decision) AppendLocation(dst []byte, r *Request) []byte {
	target := d.Target
	if target == nil {
		return dst
	}
	if target.secure(r.Secure) {
		dst = append(dst, "https://"...)
	} else {
		dst = append(dst, "http://"...)
	}
	dst = append(dst, target.Host...)
	if target.PathPrefix == "" {
		dst = append(dst, '/')
	}
	dst = append(dst, target.PathPrefix...)
	if target.IncludeHost {
		dst = append(append(dst, r.Host...), '/')
	}
	return append(dst, strings.TrimPrefix(r.URI, "/")...)
}

func (t *Target) secure(requestSecure bool) bool {
	return t.Scheme == "https" || t.Scheme == "" && requestSecure
}

// CleanHost returns a Host header or a DNS name in lower case, without its
// port, brackets and final dot.
func CleanHost(host string) string {
	if inner, bracketed := strings.CutPrefix(host, "["); bracketed {
		host, _, _ = strings.Cut(inner, "]")
	} else if name, port, _ := strings.Cut(host, ":"); !strings.Contains(port, ":") {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
