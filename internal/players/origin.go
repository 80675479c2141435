package players

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
	"github.com/ucdn/ucdn/internal/manifest"
)

const (
	maxManifestSize = 8 << 20
	maxFetches      = 128 // at once, from one origin
	maxLifetime     = time.Hour
	// failureLifetime keeps a crowd from hammering an origin that is in trouble.
	failureLifetime = time.Second
)

var (
	errNotFound = errors.New("the origin has no such manifest")
	errBusy     = fmt.Errorf("%d fetches from the origin are already in progress", maxFetches)
	errBadPath  = errors.New("the path could lead out of the origin's folder")
)

// An origin gives the manifests of one service.
type origin struct {
	config  *config.Manifests
	client  *fetch.Client
	base    string // the URL, without credentials or a final slash
	cache   *cache
	flights singleflight.Group
	slots   *semaphore.Weighted
	fetched func(uri string, err error)
}

func newOrigin(cfg *config.Manifests, cache *cache, fetched func(uri string, err error)) (*origin, error) {
	client, err := fetch.New(cfg.Origin, nil)
	if err != nil {
		return nil, err
	}
	base, err := url.Parse(cfg.Origin.URL)
	if err != nil {
		return nil, errors.New("not a valid URL")
	}
	base.User = nil
	return &origin{
		config: cfg, client: client, base: strings.TrimSuffix(base.String(), "/"),
		cache: cache, slots: semaphore.NewWeighted(maxFetches), fetched: fetched,
	}, nil
}

// get returns the manifest that viewers know as uri on host. It waits within
// ctx; the fetch, which other viewers may share, runs within lifetime.
func (o *origin) get(ctx, lifetime context.Context, host, uri string) (*manifest.Manifest, error) {
	path, _, _ := strings.Cut(uri, "?")
	if !staysInside(path) {
		return nil, errBadPath
	}
	if o.config.OriginQuery == "drop" {
		uri = path
	}
	// The key is also a copy: the request's strings may alias a buffer that the fetch outlives.
	key := host + uri
	if entry := o.cache.get(key, time.Now()); entry != nil {
		return entry.manifest, entry.err
	}
	hostLength := len(host)
	flight := o.flights.DoChan(key, func() (any, error) { return o.fill(lifetime, key[:hostLength], key[hostLength:]), nil })
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case done := <-flight:
		entry := done.Val.(*cached)
		return entry.manifest, entry.err
	}
}

// staysInside refuses whatever some server might read as a step upward.
func staysInside(path string) bool {
	decoded, err := url.PathUnescape(path)
	if err != nil || !strings.HasPrefix(path, "/") || strings.Contains(path, "#") {
		return false
	}
	return !slices.Contains(strings.FieldsFunc(decoded, func(r rune) bool { return strings.ContainsRune(`/\;`, r) }), "..")
}

func (o *origin) fill(ctx context.Context, host, uri string) *cached {
	// The last flight may have ended since the caller looked.
	if entry := o.cache.get(host+uri, time.Now()); entry != nil {
		return entry
	}
	if !o.slots.TryAcquire(1) {
		o.fetched(uri, errBusy)
		return &cached{err: errBusy}
	}
	defer o.slots.Release(1)
	m, lifetime, err := o.fetch(ctx, host, uri)
	o.fetched(uri, err)
	if err != nil {
		lifetime = failureLifetime
	}
	entry := &cached{m, err, time.Now().Add(min(lifetime, maxLifetime))}
	if lifetime > 0 {
		o.cache.put(host+uri, entry)
	}
	return entry
}

func (o *origin) fetch(ctx context.Context, host, uri string) (*manifest.Manifest, time.Duration, error) {
	response, err := o.client.Do(ctx, fetch.Request{URL: o.base + uri, Limit: maxManifestSize})
	switch {
	case err != nil:
		return nil, 0, err
	case response.Status == http.StatusNotFound || response.Status == http.StatusGone:
		return nil, 0, errNotFound
	case response.Err() != nil:
		return nil, 0, response.Err()
	}
	// Relative URIs start from where the manifest was found, after any redirect.
	found, ok := strings.CutPrefix(response.URL.String(), o.base+"/")
	if !ok {
		return nil, 0, fmt.Errorf("the origin redirects to %s, outside its url", fetch.Redact(response.URL.String()))
	}
	m, err := manifest.Parse(response.Body, manifest.Source{Host: host, URI: "/" + found, Aliases: append([]string{o.base}, o.config.Aliases...)})
	return m, sharedLifetime(response, o.config.CacheFor), err
}

// sharedLifetime returns how long a shared cache may keep a response.
func sharedLifetime(response *fetch.Response, unstated time.Duration) time.Duration {
	lifetime, stated := response.Lifetime(), response.Header.Get("Expires") != ""
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(response.Header.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); name {
		case "private", "no-store", "no-cache":
			return 0
		case "s-maxage":
			seconds, _ := strconv.ParseUint(strings.Trim(value, `"`), 10, 31) // 0 if malformed
			lifetime, stated = time.Duration(seconds)*time.Second-response.Age(), true
		case "max-age":
			stated = true
		}
	}
	if !stated {
		return unstated
	}
	return lifetime
}
