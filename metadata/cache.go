package metadata

import (
	"slices"
	"strconv"
	"strings"

	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

// Cache is MI.Cache: which parts of a URI make the cache key.
type Cache struct {
	generic
	// ExcludePathPattern leaves only what its wildcards match in the key.
	ExcludePathPattern string `mi:"exclude-path-pattern"`
	// IncludeQueryStrings is nil for the whole query.
	IncludeQueryStrings []string `mi:"include-query-strings"`

	exclude PatternMatch
}

func (c *Cache) validate(d *decoder, n jsondoc.Node) {
	c.exclude.Pattern = c.ExcludePathPattern
	c.exclude.validate(d, n)
}

// ComputedCacheKey is MI.ComputedCacheKey, which takes precedence over [Cache].
type ComputedCacheKey struct {
	generic
	Expression *mel.Program `mi:"expression,required"`
}

// CacheControl lists a number of seconds, "as-is", "no-cache" or "no-store".
type CacheControl []string

func (c *CacheControl) decode(_ *decoder, n jsondoc.Node) {
	for _, text := range n.Texts() {
		for directive := range strings.SplitSeq(strings.ToLower(text), ",") {
			directive = strings.TrimSpace(directive)
			_, err := strconv.ParseUint(directive, 10, 32)
			if err != nil && !slices.Contains([]string{"as-is", "no-cache", "no-store"}, directive) {
				n.Errorf("%.60q is not a number of seconds, as-is, no-cache or no-store", directive)
			}
			*c = append(*c, directive)
		}
	}
}

// CachePolicy is MI.CachePolicy.
type CachePolicy struct {
	generic
	Internal CacheControl `mi:"internal"`
	External CacheControl `mi:"external"`
	Force    bool         `mi:"force"`
}

// NegativeCachePolicy is MI.NegativeCachePolicy.
type NegativeCachePolicy struct {
	generic
	ErrorCodes  []ErrorCode `mi:"error-codes"`
	CachePolicy CachePolicy `mi:"cache-policy,required"`
}

// StaleContentCachePolicy is MI.StaleContentCachePolicy.
type StaleContentCachePolicy struct {
	generic
	StaleWhileRevalidating bool        `mi:"stale-while-revalidating"`
	StaleIfError           []ErrorCode `mi:"stale-if-error"`
	FailedRefreshTTL       *uint64     `mi:"failed-refresh-ttl"` // seconds
}

// CacheBypassPolicy is MI.CacheBypassPolicy.
type CacheBypassPolicy struct {
	generic
	BypassCache bool `mi:"bypass-cache"`
}

// CacheKey returns the key under which a dCDN caches the response to a request:
// the value of MI.ComputedCacheKey if there is one and it is not nil, else the
// host and the parts of the URI that MI.Cache keeps.
func (e *Effective) CacheKey(env *mel.Env) (string, error) {
	if e != nil && e.cacheKey != nil {
		key, present, err := (&Dynamic{Expression: e.cacheKey.Expression}).Eval(env)
		if present || err != nil {
			return key, err
		}
	}
	if e == nil || e.cache == nil {
		return env.Host + env.URI, nil
	}
	path, query, _ := strings.Cut(env.URI, "?")
	if kept, ok := e.cache.exclude.wildcardText(normalPath(path)); ok {
		path = "/" + strings.TrimPrefix(kept, "/")
	}
	if query = e.cache.keptQuery(query); query != "" {
		path += "?" + query
	}
	return env.Host + path, nil
}

// keptQuery returns the listed parameters in the order of the list.
func (c *Cache) keptQuery(query string) string {
	if c.IncludeQueryStrings == nil {
		return query
	}
	var kept []string
	for _, wanted := range c.IncludeQueryStrings {
		for element := range strings.SplitSeq(query, "&") {
			if name, _, _ := strings.Cut(element, "="); strings.EqualFold(name, wanted) {
				kept = append(kept, wanted+element[len(name):])
			}
		}
	}
	return strings.Join(kept, "&")
}
