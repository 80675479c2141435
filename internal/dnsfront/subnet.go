package dnsfront

import "net/netip"

// mappedBits is the length of the prefix that holds IPv4 addresses in IPv6.
const mappedBits = 96

// privateBlocks say nothing of where a viewer is (RFC 7871, sections 10 and 11.3).
var privateBlocks = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("10.0.0.0/8"),
	netip.MustParsePrefix("100.64.0.0/10"),
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("172.16.0.0/12"),
	netip.MustParsePrefix("192.168.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/3"),
	netip.MustParsePrefix("::/127"),
	netip.MustParsePrefix("fc00::/7"),
	netip.MustParsePrefix("fe80::/10"),
	netip.MustParsePrefix("ff00::/8"),
}

// mayBePrivate is indexed by the first byte of an IPv4 address. It spares most
// queries the search of privateBlocks.
var mayBePrivate = func() (table [256]bool) {
	for first := range table {
		slash8 := netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(first)}), 8)
		for _, block := range privateBlocks {
			table[first] = table[first] || block.Overlaps(slash8)
		}
	}
	return table
}()

// privateBits returns the length of the private block around addr, or 0.
func privateBits(addr netip.Addr) int {
	if addr.Is4() && !mayBePrivate[addr.As4()[0]] {
		return 0
	}
	for _, block := range privateBlocks {
		if block.Contains(addr) {
			return block.Bits()
		}
	}
	return 0
}

// viewer is the address that a query is routed by.
type viewer struct {
	addr netip.Addr
	// fromSubnet is false where the resolver stands in for the viewer.
	fromSubnet bool
	// baseScope is the whole ECS scope if the resolver stands in, and otherwise
	// what is added to the router's.
	baseScope int
}

func locateViewer(subnet netip.Prefix, resolver netip.Addr, privateSubnets bool) viewer {
	if subnet.Bits() <= 0 {
		return viewer{addr: resolver}
	}
	v := viewer{addr: subnet.Addr(), fromSubnet: true}
	if v.addr.Is4In6() {
		v.addr, v.baseScope = v.addr.Unmap(), mappedBits
	}
	if bits := privateBits(v.addr); bits > 0 && !privateSubnets {
		return viewer{addr: resolver, baseScope: v.baseScope + bits}
	}
	return v
}

// scope turns the router's scope into the one for the ECS option.
func (v *viewer) scope(routed int) uint8 {
	if !v.fromSubnet {
		routed = 0
	}
	return uint8(v.baseScope + routed)
}

// subnet is the viewer's network as the query stated it, if it was used.
func (v *viewer) subnet(stated netip.Prefix) netip.Prefix {
	if !v.fromSubnet {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(v.addr, stated.Bits()-v.baseScope)
}
