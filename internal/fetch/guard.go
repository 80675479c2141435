package fetch

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
)

// ErrRefused marks a destination that a partner may not lead us to.
var ErrRefused = errors.New("refused")

// A Guard keeps a partner's URIs from reaching into our own network. It holds
// the networks that the operator has allowed all the same.
type Guard []netip.Prefix

// reserved are the blocks that are not public and that netip has no test for.
var reserved = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("100.64.0.0/10"),
	netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("198.18.0.0/15"),
	netip.MustParsePrefix("240.0.0.0/4"),
	netip.MustParsePrefix("2001::/32"), // Teredo
}

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour  = netip.MustParsePrefix("2002::/16")
)

// Check returns an error that is ErrRefused unless addr is public or allowed.
func (g Guard) Check(addr netip.Addr) error {
	addr = addr.Unmap().WithZone("")
	if kind := notPublic(addr); kind != "" && !containsAddr(g, addr) {
		return fmt.Errorf("%w: %s is %s address, and not in allow-destinations", ErrRefused, addr, kind)
	}
	return nil
}

func containsAddr(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

func notPublic(addr netip.Addr) (kind string) {
	switch raw := addr.As16(); {
	case nat64.Contains(addr):
		return notPublic(netip.AddrFrom4([4]byte(raw[12:])))
	case sixToFour.Contains(addr):
		return notPublic(netip.AddrFrom4([4]byte(raw[2:6])))
	case addr.IsLoopback():
		return "a loopback"
	case addr.IsPrivate():
		return "a private"
	case addr.IsLinkLocalUnicast():
		return "a link-local"
	case !addr.IsGlobalUnicast(), containsAddr(reserved, addr), addr.Is6() && !globalIPv6.Contains(addr):
		return "a reserved"
	}
	return ""
}

// Dialer returns a dialer that checks each address just before it connects, so
// that no name can resolve one way for the check and another for the connection.
func (g Guard) Dialer() *net.Dialer {
	return &net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		destination, err := netip.ParseAddrPort(address)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrRefused, err)
		}
		return g.Check(destination.Addr())
	}}
}
