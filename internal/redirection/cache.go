package redirection

import (
	"crypto/sha256"
	"encoding/json"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	maxCacheEntries = 32 << 10 // for each dCDN; an answer takes one for each prefix of its scope
	maxCacheBytes   = 32 << 20
)

// A fingerprint stands for a request. It is a hash so that a long URL takes no
// more room than a short one.
type fingerprint [sha256.Size]byte

// fingerprints identify a request with and without the client's address.
type fingerprints struct{ exact, anyClient fingerprint }

// encode returns the body of q and its fingerprints.
func (q *request) encode() ([]byte, fingerprints, error) {
	anyClient := *q
	if q.DNS != nil {
		dns := *q.DNS
		dns.Resolver, dns.Subnet = netip.Addr{}, netip.Prefix{}
		anyClient.DNS = &dns
	} else {
		http := *q.HTTP
		http.Client = netip.Addr{}
		anyClient.HTTP = &http
	}
	body, err := json.Marshal(q)
	if err != nil {
		return nil, fingerprints{}, err
	}
	general, err := json.Marshal(&anyClient)
	return body, fingerprints{sha256.Sum256(body), sha256.Sum256(general)}, err
}

// cache keeps one dCDN's answers by the rules of section 4.6.
type cache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[cacheKey, *cached]
	lengths [129]bool // of the prefixes ever stored, so that a lookup tries few
	bytes   int
	serial  uint64
}

type cacheKey struct {
	request fingerprint
	clients netip.Prefix // zero for the very same request only
}

type cached struct {
	*response
	expires time.Time
	serial  uint64
}

func (c *cached) size() int {
	if c.HTTP == nil {
		return 0
	}
	return len(c.HTTP.URL) + len(c.HTTP.Location)
}

func newCache() *cache {
	c := &cache{}
	c.entries, _ = simplelru.NewLRU(maxCacheEntries, func(_ cacheKey, old *cached) { c.bytes -= old.size() }) // Fails only for a size under 1.
	return c
}

func (c *cache) put(key fingerprints, client netip.Addr, r *response, expires time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.serial++
	entry := &cached{r, expires, c.serial}
	if _, ok := r.Scope.around(client); !ok {
		c.add(cacheKey{request: key.exact}, entry)
	}
	if r.Scope == nil {
		return
	}
	for _, prefix := range r.Scope.Ranges {
		c.lengths[prefix.Bits()] = true
		c.add(cacheKey{key.anyClient, prefix}, entry)
	}
}

func (c *cache) add(key cacheKey, entry *cached) {
	c.entries.Remove(key) // Add does not report what it replaces.
	c.entries.Add(key, entry)
	for c.bytes += entry.size(); c.bytes > maxCacheBytes; {
		c.entries.RemoveOldest()
	}
}

// get returns the newest fresh answer whose scope holds client, or nil.
func (c *cache) get(key fingerprints, client netip.Addr, now time.Time) *cached {
	c.mu.Lock()
	defer c.mu.Unlock()
	var newest *cached
	consider := func(key cacheKey) {
		entry, ok := c.entries.Get(key)
		switch {
		case !ok:
		case !now.Before(entry.expires):
			c.entries.Remove(key)
		case newest == nil || entry.serial > newest.serial:
			newest = entry
		}
	}
	consider(cacheKey{request: key.exact})
	for bits, used := range c.lengths[:client.BitLen()+1] {
		if used {
			consider(cacheKey{key.anyClient, netip.PrefixFrom(client, bits).Masked()})
		}
	}
	return newest
}
