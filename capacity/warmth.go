package capacity

const (
	defaultWarmUp = 30.0
	// trickle is the rate that a dCDN may be sent from the start of a warm-up.
	trickle = 20.0
)

// warmth brings traffic back gradually after an outage, because the caches
// behind a gate have gone cold.
type warmth struct {
	wasOpen         bool    // waiting for the first reading is not an outage
	downAt          float64 // never, unless in an outage
	upAt, recovered float64
}

func newWarmth() warmth { return warmth{downAt: never, upAt: never, recovered: never} }

func (w *warmth) note(down bool, now, longest float64) {
	switch {
	case down && w.wasOpen && w.downAt == never:
		w.downAt = now
	case !down && w.downAt != never:
		// A short outage cools little, so it earns a short warm-up.
		w.upAt, w.recovered = now, now+min(longest, 2*(now-w.downAt))
		w.downAt = never
	}
	w.wasOpen = w.wasOpen || !down
}

func (w *warmth) share(now float64) float64 {
	if now >= w.recovered {
		return 1
	}
	return (now - w.upAt) / (w.recovered - w.upAt)
}
