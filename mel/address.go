package mel

import (
	"errors"
	"net/netip"
	"strings"

	"github.com/ucdn/ucdn/internal/geotext"
)

var errNotPrefix = errors.New("value is not an IP address or prefix")

func parseAddress(text string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(strings.TrimSpace(text))
	return addr.Unmap().WithZone(""), err == nil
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
	prefix, _, ok := geotext.ParsePrefix(strings.TrimSpace(pattern))
	if !ok {
		return false, errNotPrefix
	}
	return prefix.Contains(addr), nil
}
