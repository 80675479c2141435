package dnsfront

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"
)

// names holds every name that exists in any zone, by its key. A name belongs
// to the deepest zone around it.
type names map[string]*nameNode

// nameNode is one name. One without records is a service's host, or exists
// only because there are names below it.
type nameNode struct {
	id       uint32
	zone     *zone
	records  map[uint16][]dns.RR
	routed   bool      // a service's host, whose address the zone file does not fix
	cut      *nameNode // the delegation at or above this name
	wildcard *nameNode // the child "*"
}

type zone struct {
	key  string
	apex *nameNode
	// negative is the SOA record of negative answers (RFC 2308, section 3).
	negative *dns.SOA
	// inParent is the delegation to this zone, where we serve the parent too.
	inParent *nameNode
	// unlisted stands for the routed names that have no node of their own.
	unlisted *nameNode
}

type matchKind uint8

const (
	matchOutside matchKind = iota
	matchMissing
	matchReferral
	matchStatic
	matchRouted
)

// match is how a name is answered. For a missing name, node is the apex.
type match struct {
	kind matchKind
	node *nameNode
}

// find does not allocate or keep key.
func (s *snapshot) find(key string) match {
	node, exact := s.names.enclosing(key)
	if node == nil {
		return match{}
	}
	if node.cut != nil {
		return match{matchReferral, node.cut}
	}
	// The router takes only host names, which have no escaped bytes.
	if star := node.wildcard; !exact && star != nil && (!star.routed || !strings.Contains(key, `\`)) {
		node, exact = star, true
	}
	if exact && node.routed {
		return match{matchRouted, node}
	}
	if exact && len(node.records) > 0 {
		return match{matchStatic, node}
	}
	// A service's wildcard reaches further than RFC 4592's: other names below it
	// do not hide it, just as they do not over HTTP.
	if _, ok := s.table.Service(key); ok {
		return match{matchRouted, node.zone.unlisted}
	}
	if exact {
		return match{matchStatic, node}
	}
	return match{matchMissing, node.zone.apex}
}

// enclosing returns the name itself or its closest ancestor that exists.
func (n names) enclosing(key string) (node *nameNode, exact bool) {
	for exact = true; key != ""; key, exact = parentOf(key), false {
		if node = n[key]; node != nil {
			return node, exact
		}
	}
	return nil, false
}

func (n *nameNode) isApex() bool { return n == n.zone.apex }

func (n *nameNode) has(rrtype uint16) bool { return len(n.records[rrtype]) > 0 }

func (n *nameNode) hasAddress() bool { return n.has(dns.TypeA) || n.has(dns.TypeAAAA) }

// responseID keys on the node rather than the name that was asked, or random
// names under a wildcard would each get an allowance.
func (m match) responseID(qtype uint16) responseID {
	if m.kind == matchOutside {
		return responseID{}
	}
	if len(m.node.records) == 0 || m.kind == matchMissing || !m.node.has(qtype) {
		qtype = 0
	}
	return responseID{node: m.node.id, kind: uint16(m.kind), qtype: qtype}
}

func parentOf(key string) string {
	_, parent, _ := strings.Cut(key, ".")
	return parent
}

func isWithin(key, ancestor string) bool {
	return key == ancestor || strings.HasSuffix(key, "."+ancestor)
}

// keyBytes maps each byte that stands for itself in a key to its lower case,
// and every other byte to 0.
var keyBytes = func() (table [256]byte) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyz0123456789-_*") {
		table[c] = c
	}
	for c := byte('A'); c <= 'Z'; c++ {
		table[c] = c - 'A' + 'a'
	}
	return table
}()

// keyOf spells a name the one way in which it is looked up: in lower case,
// without the last dot, and with unusual bytes as \DDD, so that every dot
// separates labels. It returns "" for the root and for an invalid name.
func keyOf(name string) string {
	var wire [255]byte
	if _, err := dns.PackDomainName(dns.Fqdn(name), wire[:], 0, nil, false); err != nil {
		return ""
	}
	key := make([]byte, 0, len(name)+1)
	for rest := wire[:]; len(rest) > 0 && rest[0] != 0; rest = rest[1+rest[0]:] {
		for _, c := range rest[1 : 1+rest[0]] {
			if keyBytes[c] != 0 {
				key = append(key, keyBytes[c])
			} else {
				key = fmt.Appendf(key, `\%03d`, c)
			}
		}
		key = append(key, '.')
	}
	return strings.TrimSuffix(string(key), ".")
}
