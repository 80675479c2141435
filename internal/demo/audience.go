package demo

import (
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	players     = 16 // requests in flight at most
	arrivalTick = 50 * time.Millisecond
)

// audience sends viewers to the router over HTTP. Each follows its redirect to an edge.
type audience struct {
	crowdStart atomic.Pointer[time.Time]
}

// startCrowd begins a flash crowd, unless one is under way, and says when it ends.
func (a *audience) startCrowd() time.Time {
	now := time.Now()
	if a.sinceCrowd(now) >= crowdLength {
		a.crowdStart.Store(&now)
	}
	return a.crowdStart.Load().Add(crowdLength)
}

func (a *audience) sinceCrowd(now time.Time) time.Duration {
	if start := a.crowdStart.Load(); start != nil {
		return max(0, now.Sub(*start))
	}
	return crowdLength
}

// run sends viewers to the router's HTTP address until ctx ends.
func (a *audience) run(ctx context.Context, router string) {
	transport := &http.Transport{MaxIdleConnsPerHost: players}
	defer transport.CloseIdleConnections()
	client := &http.Client{Transport: transport, Timeout: 5 * time.Second}

	arrivals := make(chan netip.Addr, 256)
	var playing sync.WaitGroup
	for range players {
		playing.Go(func() {
			for viewer := range arrivals {
				watch(ctx, client, router, viewer)
			}
		})
	}
	a.arrive(ctx, arrivals)
	close(arrivals)
	playing.Wait()
}

func (a *audience) arrive(ctx context.Context, arrivals chan<- netip.Addr) {
	ticker := time.NewTicker(arrivalTick)
	defer ticker.Stop()
	start := time.Now()
	previous := start
	due := make([]float64, len(countries))
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := time.Now()
		for i, c := range countries {
			due[i] += c.arrivalRate(now.Sub(start), a.sinceCrowd(now)) * min(now.Sub(previous), time.Second).Seconds()
			for ; due[i] >= 1; due[i]-- {
				select {
				case arrivals <- viewerAddress(i, rand.IntN(networksPerCountry)):
				default: // the machine is behind, and this viewer gives up
				}
			}
		}
		previous = now
	}
}

// watch plays one viewer. One that fails is simply missing from the traffic.
func watch(ctx context.Context, client *http.Client, router string, viewer netip.Addr) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+router+videoURI, nil)
	if err != nil {
		return
	}
	request.Host = host
	request.Header.Set("X-Forwarded-For", viewer.String())
	response, err := client.Do(request)
	if err != nil {
		return
	}
	_, _ = io.Copy(io.Discard, response.Body)
	_ = response.Body.Close()
}
