package answer

import (
	"net/http"
	"net/netip"
	"net/textproto"
	"strings"
)

// Forwarding holds the header fields in which proxies say whom they speak
// for. Repeated fields are joined with commas, in order.
type Forwarding struct {
	For       string // X-Forwarded-For
	Proto     string // X-Forwarded-Proto
	Forwarded string // Forwarded, RFC 7239
}

// ForwardingOf collects the forwarding fields of a request.
func ForwardingOf(header http.Header) Forwarding {
	return Forwarding{
		For:       strings.Join(header["X-Forwarded-For"], ","),
		Proto:     strings.Join(header["X-Forwarded-Proto"], ","),
		Forwarded: strings.Join(header["Forwarded"], ","),
	}
}

// Viewer is the far end of a request, behind any trusted proxies.
type Viewer struct {
	Addr   netip.Addr
	Secure bool // it used HTTPS
}

// Proxies decides whose word about the viewer counts.
type Proxies struct {
	trusted []netip.Prefix
	// The fields that are believed. A proxy passes on the one it does not
	// write, and then the viewer wrote it.
	useXForwarded, useForwarded bool
}

// NewProxies takes the values of trusted-proxies and http.client-header.
func NewProxies(trusted []netip.Prefix, clientHeader string) Proxies {
	return Proxies{
		trusted:       trusted,
		useXForwarded: clientHeader == "auto" || clientHeader == "x-forwarded-for",
		useForwarded:  clientHeader == "auto" || clientHeader == "forwarded",
	}
}

// Trusts reports whether addr is a trusted proxy.
func (p *Proxies) Trusts(addr netip.Addr) bool {
	for _, prefix := range p.trusted {
		if prefix.Contains(addr) {
			return true
		}
	}
	return false
}

// Viewer returns the peer itself or, if that is a trusted proxy, the viewer
// it speaks for.
func (p *Proxies) Viewer(peer Viewer, f Forwarding) Viewer {
	if !p.Trusts(peer.Addr) {
		return peer
	}
	return p.behind(peer, f)
}

// Stated returns the viewer that a caller of the API speaks for. Its address
// is the zero value if the fields name none.
func (p *Proxies) Stated(f Forwarding) Viewer {
	either := NewProxies(p.trusted, "auto")
	return either.behind(Viewer{}, f)
}

// behind takes the peer's word and returns the rightmost untrusted hop. The
// walk stops at an entry that is not an address, since nothing to the left of
// it can be vouched for.
func (p *Proxies) behind(peer Viewer, f Forwarding) Viewer {
	if p.useForwarded && f.Forwarded != "" && (f.For == "" || !p.useXForwarded) {
		return p.walkForwarded(p.withProto(peer, f.Proto), f.Forwarded)
	}
	if !p.useXForwarded {
		return peer
	}
	viewer := p.walkXForwarded(peer, f)
	if f.Proto == "" && p.useForwarded && f.Forwarded != "" {
		viewer.Secure = p.walkForwarded(peer, f.Forwarded).Secure
	}
	return viewer
}

func (p *Proxies) withProto(viewer Viewer, protos string) Viewer {
	if p.useXForwarded {
		_, proto := cutLast(protos, ',')
		viewer.Secure = isSecure(proto, viewer.Secure)
	}
	return viewer
}

// walkXForwarded pairs the two lists from the right. Most proxies overwrite
// X-Forwarded-Proto or pass it on, so that list may well be the shorter.
func (p *Proxies) walkXForwarded(viewer Viewer, f Forwarding) Viewer {
	for hops, protos := f.For, f.Proto; ; {
		var hop, proto string
		hops, hop = cutLast(hops, ',')
		if hop == "" && hops != "" {
			continue
		}
		protos, proto = cutLast(protos, ',')
		viewer.Secure = isSecure(proto, viewer.Secure)
		addr, ok := ParseNode(hop)
		if !ok {
			return viewer
		}
		viewer.Addr = addr
		if hops == "" || !p.Trusts(addr) {
			return viewer
		}
	}
}

func (p *Proxies) walkForwarded(viewer Viewer, elements string) Viewer {
	for elements != "" {
		var element string
		if elements, element = cutLastUnquoted(elements, ','); element == "" {
			continue
		}
		viewer.Secure = isSecure(parameter(element, "proto"), viewer.Secure)
		addr, ok := ParseNode(parameter(element, "for"))
		if !ok {
			break
		}
		viewer.Addr = addr
		if !p.Trusts(addr) {
			break
		}
	}
	return viewer
}

// parameter returns the value of a pair in a Forwarded element, unquoted.
func parameter(element, name string) string {
	for element != "" {
		var pair string
		element, pair = cutLastUnquoted(element, ';')
		if key, value, _ := strings.Cut(pair, "="); strings.EqualFold(key, name) {
			return strings.Trim(value, `"`)
		}
	}
	return ""
}

func isSecure(proto string, otherwise bool) bool {
	switch {
	case proto == "":
		return otherwise
	case strings.EqualFold(proto, "https"):
		return true
	case strings.EqualFold(proto, "http"):
		return false
	}
	return otherwise
}

// ParseNode reads an address that may have a port or brackets. The result
// has no zone, and an IPv4 address is never in IPv6 form.
func ParseNode(node string) (netip.Addr, bool) {
	if node == "" {
		return netip.Addr{}, false
	}
	if node[0] == '[' {
		inside, port, closed := strings.Cut(node[1:], "]")
		if !closed || port != "" && port[0] != ':' {
			return netip.Addr{}, false
		}
		node = inside
	} else if colon := strings.IndexByte(node, ':'); colon >= 0 && colon == strings.LastIndexByte(node, ':') {
		node = node[:colon]
	}
	addr, err := netip.ParseAddr(node)
	return addr.Unmap().WithZone(""), err == nil
}

func cutLast(list string, separator byte) (rest, last string) {
	at := strings.LastIndexByte(list, separator)
	return list[:max(at, 0)], textproto.TrimString(list[at+1:])
}

// cutLastUnquoted reads from the right, so that an open quote from the
// viewer cannot swallow what a proxy appended.
func cutLastUnquoted(list string, separator byte) (rest, last string) {
	quoted := false
	for i := len(list) - 1; i >= 0; i-- {
		switch c := list[i]; {
		case c == '"' && (!quoted || i == 0 || list[i-1] != '\\'):
			quoted = !quoted
		case c == separator && !quoted:
			return list[:i], textproto.TrimString(list[i+1:])
		}
	}
	return "", textproto.TrimString(list)
}
