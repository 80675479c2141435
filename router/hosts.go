package router

import (
	"hash/maphash"
	"math/bits"
	"strings"

	"github.com/ucdn/ucdn/metadata"
)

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

// site is a host's slot in the table: which service has it, and by which of
// the table's policies it is routed.
type site struct {
	hash            uint64 // 0 in an empty slot
	service, policy uint32
}

// hostTable is an open-addressed hash table that knows a host by its hash
// alone, so that a lookup reads one cache line. The seed is secret, which
// leaves another name one chance in 2^63 of passing for the host in its slot.
type hostTable struct {
	seed      maphash.Seed
	slots     []site
	wildcards bool
}

// newHostTable takes a wildcard as ".live.example".
func newHostTable(sites map[string]site) hostTable {
	t := hostTable{seed: maphash.MakeSeed(), slots: make([]site, 2<<bits.Len(uint(len(sites))))}
	for host, s := range sites {
		s.hash = t.hash(host)
		slot := t.slot(s.hash)
		if slot.hash != 0 {
			return newHostTable(sites)
		}
		*slot, t.wildcards = s, t.wildcards || strings.HasPrefix(host, ".")
	}
	return t
}

func (t *hostTable) hash(host string) uint64 { return maphash.String(t.seed, host) | 1<<63 }

// slot returns the slot with a hash, or the empty one where it belongs.
func (t *hostTable) slot(hash uint64) *site {
	for i := hash; ; i++ {
		if s := &t.slots[i&uint64(len(t.slots)-1)]; s.hash == hash || s.hash == 0 {
			return s
		}
	}
}

func (t *hostTable) exact(host string) *site {
	if s := t.slot(t.hash(host)); s.hash != 0 {
		return s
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
