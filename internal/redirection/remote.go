package redirection

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch"
)

const (
	maxInFlight = 256
	maxLifetime = time.Hour

	// After this many timeouts in a row, only one viewer in each pause waits.
	timeoutsToPause = 5
	pause           = time.Second
)

// The values of the result label.
const (
	resultAnswered = "answered"
	resultCached   = "cached"
	resultRefused  = "refused"
	resultFailed   = "failed"
	resultTimeout  = "timeout"
	resultPaused   = "paused"
)

var (
	errPaused = errors.New("paused after repeated timeouts")
	errBusy   = fmt.Errorf("%d requests are already waiting for an answer", maxInFlight)
)

// A remote is the redirection interface of one dCDN.
type remote struct {
	client     *fetch.Client
	config     *config.Redirection
	providerID string // ours
	cache      *cache
	flights    singleflight.Group
	slots      *semaphore.Weighted
	breaker    breaker
}

func newRemote(client *fetch.Client, cfg *config.Redirection, providerID string) *remote {
	return &remote{client: client, config: cfg, providerID: providerID, cache: newCache(), slots: semaphore.NewWeighted(maxInFlight)}
}

// ask waits for the answer within ctx and the configured wait. The request
// itself goes on within lifetime, so that a late answer serves the next viewer.
func (r *remote) ask(ctx, lifetime context.Context, q *request) (answer *cached, result string, err error) {
	body, key, err := q.encode()
	if err != nil {
		return nil, resultFailed, err
	}
	if answer := r.cache.get(key, q.client(), time.Now()); answer != nil {
		return answer, resultCached, nil
	}
	if !r.breaker.allows(time.Now()) {
		return nil, resultPaused, errPaused
	}
	flight := r.flights.DoChan(string(key.exact[:]), func() (any, error) { return r.post(lifetime, q, body, key) })
	wait := time.NewTimer(r.config.Wait)
	defer wait.Stop()
	select {
	case <-ctx.Done():
		return nil, resultFailed, ctx.Err()
	case <-wait.C:
		r.breaker.timedOut(time.Now())
		return nil, resultTimeout, fmt.Errorf("no answer within %s", r.config.Wait)
	case done := <-flight:
		if _, refused := errors.AsType[*refusal](done.Err); refused {
			r.breaker.answered()
			return nil, resultRefused, done.Err
		} else if done.Err != nil {
			return nil, resultFailed, done.Err
		}
		r.breaker.answered()
		return done.Val.(*cached), resultAnswered, nil
	}
}

func (r *remote) post(ctx context.Context, q *request, body []byte, key fingerprints) (*cached, error) {
	if !r.slots.TryAcquire(1) {
		return nil, errBusy
	}
	defer r.slots.Release(1)
	reply, err := r.client.Do(ctx, fetch.Request{Body: body, ContentType: requestType, Accept: responseType, Limit: maxMessageSize})
	if err != nil {
		return nil, err
	}
	answer, err := decodeResponse(reply.Body, q)
	if _, refused := errors.AsType[*refusal](err); !refused && reply.Err() != nil {
		err = reply.Err()
	}
	if err != nil {
		return nil, err
	}
	lifetime := min(reply.Lifetime(), maxLifetime)
	expires := time.Now().Add(lifetime)
	if lifetime > 0 {
		r.cache.put(key, q.client(), answer, expires)
	}
	return &cached{response: answer, expires: expires}, nil
}

// A breaker spares viewers the wait for a dCDN that has stopped answering.
type breaker struct {
	mu        sync.Mutex
	timeouts  int
	nextProbe time.Time
}

func (b *breaker) allows(now time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.timeouts >= timeoutsToPause && now.Before(b.nextProbe) {
		return false
	}
	b.nextProbe = now.Add(pause)
	return true
}

func (b *breaker) timedOut(now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.timeouts++
	b.nextProbe = now.Add(pause)
}

func (b *breaker) answered() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.timeouts = 0
}
