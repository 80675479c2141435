package footprint

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/yl2chen/cidranger"
)

// Explain says which footprints match addr, such as
// `named footprint "us" > "us-east" (ipv4cidr 192.0.2.0/24)`. It returns "" for
// an address that is in none of Sure, Maybe and Unknown.
func (c *Coverage) Explain(addr netip.Addr) string {
	addr = addr.Unmap().WithZone("")
	switch {
	case c.root.holds(addr):
		return (&explanation{addr: addr}).of(c.root)
	case c.Unknown.Contains(addr):
		return "a footprint that cannot be evaluated"
	}
	return ""
}

func (n *node) holds(addr netip.Addr) bool { return n.sure.Contains(addr) || n.maybe.Contains(addr) }

// maxExplained keeps an explanation readable, and finite where references fan out.
const maxExplained = 64

type explanation struct {
	addr  netip.Addr
	steps int
}

func (e *explanation) of(n *node) string {
	if e.steps++; e.steps > maxExplained {
		return "..."
	}
	switch n.kind {
	case kindPrefixes:
		return e.ofPrefixes(n)
	case kindCodes:
		codes := n.geo.Lookup(e.addr).codes()
		codes = slices.DeleteFunc(codes, func(code string) bool { return !slices.Contains(n.codes, code) })
		return n.label + " " + strings.Join(codes, ", ")
	case kindExpr:
		if n.maybe.Contains(e.addr) {
			return fmt.Sprintf("expr %.200q, decided per request", n.label)
		}
		return fmt.Sprintf("expr %.200q", n.label)
	case kindNamed:
		return e.ofNamed(n)
	case kindAllOf:
		if len(n.children) == 0 {
			return "no footprints, so every client"
		}
		return e.ofChildren(n, " and ")
	default:
		return e.ofChildren(n, " or ")
	}
}

func (e *explanation) ofChildren(n *node, conjunction string) string {
	var parts []string
	for _, child := range n.children {
		if e.steps <= maxExplained && child.holds(e.addr) {
			parts = append(parts, e.of(child))
		}
	}
	return strings.Join(slices.Compact(parts), conjunction)
}

func (e *explanation) ofNamed(n *node) string {
	path := e.lowestPath(n)
	names := make([]string, len(path))
	for i, step := range path {
		names[i] = fmt.Sprintf("%.200q", step.label)
	}
	return fmt.Sprintf("named footprint %s (%s)", strings.Join(names, " > "), e.ofChildren(path[len(path)-1], " or "))
}

// lowestPath leads from n to the lowest of its descendants that holds the address.
func (e *explanation) lowestPath(n *node) []*node {
	var longest []*node
	for _, child := range n.children {
		if child.kind == kindNamed && child.holds(e.addr) {
			if path := e.lowestPath(child); len(path) > len(longest) {
				longest = path
			}
		}
	}
	return append([]*node{n}, longest...)
}

func (e *explanation) ofPrefixes(n *node) string {
	prefix := longestAround(n.prefixes, e.addr)
	switch {
	case n.label != "":
		return fmt.Sprintf("%s %.64q (%s)", TypeALTOPID, n.label, prefix)
	case e.addr.Is4():
		return TypeIPv4CIDR + " " + prefix
	}
	return TypeIPv6CIDR + " " + prefix
}

// longestAround finds the advertised prefix, which the merged ranges have
// forgotten. A trie of a whole map would take seconds to build, so it gets
// only the prefixes near the address.
func longestAround(prefixes Prefixes, addr netip.Addr) string {
	near := netip.PrefixFrom(addr, addr.BitLen()/2)
	trie := cidranger.NewPCTrieRanger()
	for prefix := range prefixes.All() {
		if prefix.Overlaps(near) {
			network := net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), addr.BitLen())}
			if err := trie.Insert(cidranger.NewBasicRangerEntry(network)); err != nil {
				return err.Error()
			}
		}
	}
	around, err := trie.ContainingNetworks(addr.AsSlice())
	if err != nil || len(around) == 0 {
		return "around " + addr.String()
	}
	longest := around[len(around)-1].Network()
	return longest.String()
}
