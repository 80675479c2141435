package router

import (
	"hash/maphash"
	"math/bits"
	"strings"

	"github.com/ucdn/ucdn/metadata"
)

// site is one host, or one wildcard, of a service.
type site struct {
	host    string // a wildcard is kept as ".live.example"
	policy  *policy
	service int
}

// policy is how a site is routed. Sites that are routed alike share one, which
// keeps ten thousand of them in the processor's cache.
type policy struct {
	dns         *profile
	http        [2]*profile   // plain and secure
	byPath      [][2]*profile // with metadata, by Effective.Index
	metadata    *metadata.Host
	fallback    *Target
	ttl         uint32
	stickToPath bool
	returned    bool // an MI.FallbackTarget host, which is never delegated
}

// hostTable is an open-addressed hash table. It takes one probe and half the
// time of a map, whatever its size.
type hostTable struct {
	seed      maphash.Seed
	slots     []uint32 // an index into sites plus 1, or 0
	sites     []site
	wildcards bool
}

func newHostTable(sites []site) hostTable {
	t := hostTable{seed: maphash.MakeSeed(), sites: sites, slots: make([]uint32, 4<<bits.Len(uint(len(sites))))}
	for i, s := range sites {
		slot := t.home(s.host)
		for t.slots[slot] != 0 {
			slot = (slot + 1) & (len(t.slots) - 1)
		}
		t.slots[slot] = uint32(i + 1)
		t.wildcards = t.wildcards || s.host[0] == '.'
	}
	return t
}

func (t *hostTable) home(host string) int {
	return int(maphash.String(t.seed, host)) & (len(t.slots) - 1)
}

func (t *hostTable) exact(host string) *site {
	for slot := t.home(host); t.slots[slot] != 0; slot = (slot + 1) & (len(t.slots) - 1) {
		if s := &t.sites[t.slots[slot]-1]; s.host == host {
			return s
		}
	}
	return nil
}

// find returns the host's own site, or else that of its closest wildcard.
func (t *hostTable) find(host string) *site {
	if host == "" || host[0] == '.' {
		return nil
	}
	if s := t.exact(host); s != nil || !t.wildcards {
		return s
	}
	// A wildcard's labels are the client's text, and may be copied into a Location.
	if !isHostName(host) {
		return nil
	}
	for {
		dot := strings.IndexByte(host[1:], '.')
		if dot < 0 {
			return nil
		}
		host = host[dot+1:]
		if s := t.exact(host); s != nil {
			return s
		}
	}
}

func isHostName(host string) bool {
	const maxLength = 253
	for i := range len(host) {
		c := host[i]
		if (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '-' && c != '_' && c != '.' && c != '*' {
			return false
		}
	}
	return len(host) <= maxLength
}
