package capacity

import "math"

const (
	// The average spans about steadyCount requests, within these times.
	steadyCount          = 1000
	shortSpan, longSpan  = 2.0, 120.0
	jumpSigmas, jumpSize = 5, 0.05
)

// demand estimates a rate of arrivals. It averages over a long time while they
// look steady, and starts afresh from the moment that they jump or drop.
type demand struct {
	count, span float64
	rise, fall  streak
}

// streak is the time for which arrivals have been on one side of the estimate.
type streak struct{ count, expected, span float64 }

func (s *streak) add(count, expected, dt float64) {
	s.count, s.expected, s.span = s.count+count, s.expected+expected, s.span+dt
}

// isJump reports whether chance cannot explain the streak.
func (s *streak) isJump() bool {
	return math.Abs(s.count-s.expected) > jumpSigmas*(math.Sqrt(s.expected)+1)
}

func (d *demand) rate() float64 { return d.count / max(d.span, TickInterval.Seconds()) }

func (d *demand) add(count, dt float64) {
	expected := d.rate() * dt
	if d.rise.add(count, expected, dt); d.rise.count <= d.rise.expected*(1+jumpSize) {
		d.rise = streak{}
	}
	if d.fall.add(count, expected, dt); d.fall.count >= d.fall.expected*(1-jumpSize) {
		d.fall = streak{}
	}
	switch {
	case d.rise.isJump():
		*d = demand{count: d.rise.count, span: d.rise.span}
	case d.fall.isJump():
		*d = demand{count: d.fall.count, span: d.fall.span}
	default:
		d.count, d.span = d.count+count, d.span+dt
		if longest := clamp(steadyCount/d.rate(), shortSpan, longSpan); d.span > longest {
			d.count, d.span = d.count*longest/d.span, longest
		}
		if d.count < 1e-3 {
			d.count = 0
		}
	}
}

// lastSecond holds the counts of the ticks that overlap the last second.
type lastSecond struct {
	ticks []timedCounts
	counts
}

type timedCounts struct {
	end float64
	counts
}

func (w *lastSecond) add(now float64, c counts) {
	kept := w.ticks[:0]
	w.counts = c
	for _, t := range w.ticks {
		// The microsecond keeps rounding from holding a tick for one more.
		if t.end > now-1+1e-6 {
			kept = append(kept, t)
			w.offered, w.admitted = w.offered+t.offered, w.admitted+t.admitted
		}
	}
	if w.ticks = kept; c != (counts{}) {
		w.ticks = append(w.ticks, timedCounts{now, c})
	}
}
