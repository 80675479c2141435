package mel

import (
	"errors"
	"net/netip"
	"strings"
)

var errNotPrefix = errors.New("value is not an IP address or prefix")

func parseAddress(text string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(strings.TrimSpace(text))
	return addr.Unmap().WithZone(""), err == nil
}

// parsePrefix reads an address or a prefix, which may leave out its trailing
// zeros as the footprint draft does ("10.1.1/24"). Host bits are kept.
func parsePrefix(text string) (netip.Prefix, error) {
	host, length, isPrefix := strings.Cut(strings.TrimSpace(text), "/")
	if !isPrefix {
		addr, ok := parseAddress(host)
		if !ok {
			return netip.Prefix{}, errNotPrefix
		}
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	switch colons, dots := strings.Count(host, ":"), strings.Count(host, "."); {
	case colons == 0 && dots < 3:
		host += strings.Repeat(".0", 3-dots)
	case dots == 0 && colons < 7 && !strings.Contains(host, "::"):
		host += "::"
	}
	prefix, err := netip.ParsePrefix(host + "/" + length)
	if err != nil {
		return netip.Prefix{}, errNotPrefix
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix, nil
}

func anyContains(prefixes []netip.Prefix, addr netip.Addr) bool {
	for _, prefix := range prefixes {
		if prefix.Contains(addr) {
			return true
		}
	}
	return false
}

// matchAddress tests text against the compiled prefixes or, if there are none,
// against pattern. Text that is no address matches nothing.
func matchAddress(text string, compiled []netip.Prefix, pattern string) (bool, error) {
	addr, _ := parseAddress(text)
	if compiled != nil {
		return anyContains(compiled, addr), nil
	}
	prefix, err := parsePrefix(pattern)
	return prefix.Contains(addr), err
}
