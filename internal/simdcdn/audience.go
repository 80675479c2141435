package simdcdn

import (
	"sort"
	"sync"
	"time"
)

// audience remembers when viewers arrived, for as long as they can still show in a reading.
type audience struct {
	session, window, latency time.Duration

	mu       sync.Mutex
	arrivals []time.Time // oldest first
}

func (a *audience) join(now time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	horizon := now.Add(-a.session - a.window - a.latency)
	expired := sort.Search(len(a.arrivals), func(i int) bool { return a.arrivals[i].After(horizon) })
	a.arrivals = append(a.arrivals[expired:], now)
}

// measure gives the mean number of sessions, and of arrivals a second, over
// the window that ended one latency before now.
func (a *audience) measure(now time.Time) (sessions, requests float64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	windowStart := now.Add(-a.latency - a.window)
	var watched time.Duration
	var arrived int
	for _, arrival := range a.arrivals {
		start := arrival.Sub(windowStart)
		watched += max(0, min(start+a.session, a.window)-max(start, 0))
		if start >= 0 && start < a.window {
			arrived++
		}
	}
	return watched.Seconds() / a.window.Seconds(), float64(arrived) / a.window.Seconds()
}
