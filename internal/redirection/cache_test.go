package redirection

import (
	"net/netip"
	"strings"
	"testing"
	"time"
)

var epoch = time.Unix(1e9, 0)

func keyFor(t *testing.T, client, url string) (fingerprints, netip.Addr) {
	t.Helper()
	q := &request{HTTP: &httpRequest{Client: netip.MustParseAddr(client), URL: url}}
	_, key, err := q.encode()
	if err != nil {
		t.Fatal(err)
	}
	return key, q.client()
}

func TestCache(t *testing.T) {
	c := newCache()
	put := func(client, location string, lifetime time.Duration, ranges ...string) {
		r := &response{HTTP: &httpResponse{Location: location}, Scope: &scope{}}
		for _, prefix := range ranges {
			r.Scope.Ranges = append(r.Scope.Ranges, netip.MustParsePrefix(prefix))
		}
		key, addr := keyFor(t, client, "/a")
		c.put(key, addr, r, epoch.Add(lifetime))
	}
	put("192.0.2.1", "narrow and old", time.Minute, "192.0.2.0/28", "2001:db8::/32")
	put("192.0.2.200", "wide and new", time.Second, "192.0.2.0/24")
	put("198.51.100.1", "unscoped", time.Minute)
	for _, want := range []struct {
		client, url string
		after       time.Duration
		location    string
	}{
		{"192.0.2.2", "/a", 0, "wide and new"},
		{"192.0.2.2", "/b", 0, ""},
		{"2001:db8::9", "/a", 0, "narrow and old"},
		{"198.51.100.1", "/a", 0, "unscoped"},
		{"198.51.100.2", "/a", 0, ""},
		{"192.0.2.2", "/a", time.Second, "narrow and old"},
		{"192.0.2.200", "/a", time.Second, ""},
	} {
		key, addr := keyFor(t, want.client, want.url)
		got := ""
		if entry := c.get(key, addr, epoch.Add(want.after)); entry != nil {
			got = entry.HTTP.Location
		}
		if got != want.location {
			t.Errorf("%+v: got %q", want, got)
		}
	}
}

func TestCacheIsBounded(t *testing.T) {
	c := newCache()
	r := &response{HTTP: &httpResponse{Location: strings.Repeat("x", 1<<20)}}
	for i := range 100 {
		// Each is stored twice, and must count once.
		key, addr := keyFor(t, "192.0.2.1", strings.Repeat("/", i/2))
		c.put(key, addr, r, epoch)
	}
	if c.bytes != maxCacheBytes || c.entries.Len() != 32 {
		t.Errorf("holds %d bytes in %d entries", c.bytes, c.entries.Len())
	}
}

func TestBreaker(t *testing.T) {
	var b breaker
	for range timeoutsToPause {
		if !b.allows(epoch) {
			t.Fatal("paused too soon")
		}
		b.timedOut(epoch)
	}
	later := epoch.Add(pause)
	if got := [3]bool{b.allows(epoch), b.allows(later), b.allows(later)}; got != [3]bool{false, true, false} {
		t.Errorf("want one probe after the pause, got %v", got)
	}
	if b.answered(); !b.allows(later) {
		t.Error("still paused after an answer")
	}
}
