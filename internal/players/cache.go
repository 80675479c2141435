package players

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ucdn/ucdn/internal/manifest"
)

const (
	maxCacheEntries = 64 << 10
	maxCacheBytes   = 128 << 20
)

// cache holds the parsed manifests of every service, by host and URI.
type cache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[string, *cached]
	bytes   int
}

// cached is a manifest, or why there is none.
type cached struct {
	manifest *manifest.Manifest
	err      error
	expires  time.Time
}

func entrySize(key string, entry *cached) int {
	if entry.manifest == nil {
		return len(key)
	}
	return len(key) + entry.manifest.Size()
}

func newCache() *cache {
	c := &cache{}
	c.entries, _ = simplelru.NewLRU(maxCacheEntries, func(key string, old *cached) { c.bytes -= entrySize(key, old) }) // Fails only for a size under 1.
	return c
}

func (c *cache) get(key string, now time.Time) *cached {
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, ok := c.entries.Get(key); ok && now.Before(entry.expires) {
		return entry
	}
	c.entries.Remove(key)
	return nil
}

func (c *cache) put(key string, entry *cached) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(key) // Add does not report what it replaces.
	c.entries.Add(key, entry)
	for c.bytes += entrySize(key, entry); c.bytes > maxCacheBytes; {
		c.entries.RemoveOldest()
	}
}
