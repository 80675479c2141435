package fci

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

const (
	maxNameLength       = 253
	maxLabelLength      = 63
	maxPathPrefixLength = 1024
)

// A Target is the place that a client is sent to. A DNS answer uses only the
// name or address in Host.
type Target struct {
	// Host is a name, an IPv4 address or a bracketed IPv6 address, with an optional port.
	Host string
	// Scheme is "http", "https", or empty for that of the request.
	Scheme string
	// PathPrefix is empty, or starts and ends with a slash.
	PathPrefix string
	// IncludeHost puts the requested host between the prefix and the path.
	IncludeHost bool
}

// Validate reports why t cannot be copied as it is into a Location header or a
// DNS answer. Nothing in a valid target can end the header or name another host.
func (t Target) Validate() error {
	return errors.Join(checkEndpoint(t.Host), checkScheme(t.Scheme), checkPathPrefix(t.PathPrefix))
}

// Normalize returns t in the form that Decode gives, and what Validate says of
// that form: lower case, A-labels, no final dot, IPv6 addresses in brackets, and
// a path prefix with both its slashes.
func (t Target) Normalize() (Target, error) {
	t.Host = normalEndpoint(t.Host)
	t.Scheme = strings.ToLower(t.Scheme)
	t.PathPrefix = normalPathPrefix(t.PathPrefix)
	return t, t.Validate()
}

// splitPort splits "host:port", leaving the colon on the port so that "host:" shows.
func splitPort(endpoint string) (host, port string) {
	if i := strings.LastIndexByte(endpoint, ':'); i > strings.LastIndexByte(endpoint, ']') {
		return endpoint[:i], endpoint[i:]
	}
	return endpoint, ""
}

func normalEndpoint(endpoint string) string {
	if addr, err := netip.ParseAddr(endpoint); err == nil && addr.Is6() {
		endpoint = "[" + endpoint + "]"
	}
	host, port := splitPort(endpoint)
	if addr, ok := bracketedAddr(host); ok {
		if addr.Is4In6() {
			return addr.Unmap().String() + port
		}
		return "[" + addr.String() + "]" + port
	}
	if strings.ContainsFunc(host, func(r rune) bool { return r > '~' }) {
		ascii, err := idna.Lookup.ToASCII(host)
		if err != nil {
			return endpoint
		}
		host = ascii
	}
	return strings.TrimSuffix(strings.ToLower(host), ".") + port
}

func bracketedAddr(host string) (netip.Addr, bool) {
	if !strings.HasPrefix(host, "[") || !strings.HasSuffix(host, "]") {
		return netip.Addr{}, false
	}
	addr, err := netip.ParseAddr(host[1 : len(host)-1])
	return addr, err == nil && addr.Is6() && addr.Zone() == ""
}

func checkEndpoint(endpoint string) error {
	if endpoint == "" {
		return errors.New("host is empty")
	}
	if addr, err := netip.ParseAddr(endpoint); err == nil && addr.Is6() {
		return fmt.Errorf("host %.80q: an IPv6 address needs brackets", endpoint)
	}
	if strings.Contains(endpoint, "/") {
		return fmt.Errorf("host %.80q: want a name or an address, without a scheme or path", endpoint)
	}
	host, port := splitPort(endpoint)
	if port != "" {
		if n, err := strconv.ParseUint(port[1:], 10, 16); err != nil || n == 0 || len(port) > len(":65535") {
			return fmt.Errorf("host %.80q: the port must be from 1 to 65535", endpoint)
		}
	}
	if _, ok := bracketedAddr(host); ok {
		return nil
	}
	if addr, err := netip.ParseAddr(host); err == nil && addr.Is4() {
		return nil
	}
	if err := checkName(strings.TrimSuffix(host, ".")); err != nil {
		return fmt.Errorf("host %.80q: %w", endpoint, err)
	}
	return nil
}

func checkName(name string) error {
	if len(name) > maxNameLength {
		return fmt.Errorf("a name may have at most %d characters", maxNameLength)
	}
	for _, r := range name {
		if !isAlphanumeric(r) && !strings.ContainsRune("-_.", r) {
			return fmt.Errorf("%q cannot be part of a host name", r)
		}
	}
	for label := range strings.SplitSeq(name, ".") {
		if label == "" || len(label) > maxLabelLength {
			return fmt.Errorf("each label needs 1 to %d characters", maxLabelLength)
		}
	}
	// Browsers read a name that ends in a number as an IPv4 address.
	if last := name[strings.LastIndexByte(name, '.')+1:]; strings.Trim(last, "0123456789") == "" {
		return errors.New("not a valid IPv4 address")
	}
	return nil
}

func isAlphanumeric(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
}

func checkScheme(scheme string) error {
	if scheme != "" && scheme != "http" && scheme != "https" {
		return fmt.Errorf("scheme %.80q: want http or https", scheme)
	}
	return nil
}

func normalPathPrefix(prefix string) string {
	if prefix == "" {
		return ""
	}
	return "/" + strings.TrimPrefix(strings.TrimSuffix(prefix, "/")+"/", "/")
}

func checkPathPrefix(prefix string) error {
	switch {
	case len(prefix) > maxPathPrefixLength:
		return fmt.Errorf("path prefix is longer than %d bytes", maxPathPrefixLength)
	case prefix != normalPathPrefix(prefix):
		return fmt.Errorf("path prefix %.80q must start and end with a slash", prefix)
	}
	for i, r := range prefix {
		// The final slash is no hex digit, so a short escape fails as well.
		if r == '%' && (len(prefix) < i+3 || strings.Trim(prefix[i+1:i+3], "0123456789abcdefABCDEF") != "") {
			return fmt.Errorf("path prefix %.80q: %% needs two hex digits", prefix)
		}
		if !isAlphanumeric(r) && !strings.ContainsRune("/%-._~!$&'()*+,;=:@", r) {
			return fmt.Errorf("path prefix %.80q: %q must be percent-encoded", prefix, r)
		}
	}
	return nil
}
