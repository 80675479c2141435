package partner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

const longestRetryAfter = 10 * time.Minute

// A slot is the state of one fetched document. Only its partner's loop touches it.
type slot struct {
	address
	feed     *config.Feed // gives refresh and max-stale
	edition  *edition     // the last good one, or nil
	failures int          // in a row
	err      error
	next     time.Time // of the next attempt
	busy     bool
}

// An attempt is one fetch, which runs in a goroutine of its own.
type attempt struct {
	slot        *slot
	held        *edition
	conditional bool
	limit       int64

	edition    *edition // nil after a failure
	body       []byte   // for state-dir; nil after a 304
	err        error
	invalid    bool // the server answered, and the document was at fault
	retryAfter time.Duration
}

func (t *attempt) run(ctx context.Context, client *fetch.Client) {
	at := t.slot.address
	name := fetch.Redact(at.url)
	request := fetch.Request{URL: at.url, Accept: at.kind.accept(), Limit: t.limit}
	var known *content
	if t.held != nil {
		if known = t.held.content; t.conditional {
			request.Have = t.held.validators
		}
	}
	response, err := client.Do(ctx, request)
	switch {
	case err != nil:
		t.err = fmt.Errorf("%s: %w", name, err)
		return
	case response.Status == http.StatusNotModified && request.Have != (fetch.Validators{}):
		t.edition = new(*t.held)
		if response.Header.Get("Cache-Control") != "" || response.Header.Get("Expires") != "" {
			t.edition.lifetime = response.Lifetime()
		}
	case response.Err() != nil:
		t.err, t.retryAfter = fmt.Errorf("%s: %w", name, response.Err()), min(response.RetryAfter(), longestRetryAfter)
		return
	default:
		decoded, err := decode(at.kind, name, response.Body, known)
		if err != nil {
			t.err, t.invalid = errors.New(client.Scrub(err.Error())), true
			return
		}
		t.edition, t.body = &edition{content: decoded, validators: response.Validators(), lifetime: response.Lifetime()}, response.Body
		if decoded.directory != nil {
			t.edition.base = fetch.Redact(response.URL.String())
		}
	}
	now := time.Now()
	t.edition.fetchedAt = now.Add(-min(response.Age(), longestLifetime))
	t.edition.expires = now.Add(t.edition.freshFor(at.kind, t.slot.feed, now))
}

func (e *edition) freshFor(k kind, feed *config.Feed, now time.Time) time.Duration {
	if k == kindGeofeed {
		return cmp.Or(min(e.lifetime, longestGeofeedLifetime), geofeedRefresh)
	}
	stated := min(e.lifetime, longestLifetime)
	if e.named != nil && e.named.Expires.After(now) {
		stated = min(cmp.Or(stated, longestLifetime), max(e.named.Expires.Sub(now), time.Second))
	}
	return cmp.Or(stated, feed.Refresh)
}

// settle books the attempt in its slot, and returns its outcome for the metrics.
func (t *attempt) settle(now time.Time) (outcome string) {
	s := t.slot
	s.busy, s.err = false, t.err
	if t.err != nil {
		s.failures++
		s.next = now.Add(max(t.retryAfter, fetch.Backoff(s.failures, s.feed.Refresh)))
		if t.invalid {
			return "invalid"
		}
		return "failed"
	}
	s.edition, s.failures, s.next = t.edition, 0, t.edition.expires
	if t.held != nil && t.held.content == t.edition.content {
		return "unchanged"
	}
	return "changed"
}
