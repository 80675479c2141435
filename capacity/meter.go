package capacity

import (
	"math"
	"time"
)

const (
	// enoughDelegations is the least traffic behind a reading that teaches.
	enoughDelegations = 50
	// minLessonGap keeps a source that is read very often from filling the
	// model's memory with one moment.
	minLessonGap = 0.5
	// sustained is the least time over which a rate counts as kept up.
	sustained = 60
	maxDelay  = 24 * time.Hour
)

type meterKey struct{ source, metric string }

// timing says what period a reading covers.
type timing struct {
	granularity, latency float64
	percentile           int
}

// resolution is the spacing that the history needs at an age.
func (t timing) resolution(age float64) float64 {
	return max(0.25, t.granularity/32, t.latency/512, (age-t.latency)/32)
}

// sample is an accepted reading.
type sample struct {
	Value    float64 `json:"value"`
	Received float64 `json:"received"`
	Stamp    float64 `json:"stamp"`  // never, if the source gave none
	Stated   int64   `json:"stated"` // the same as given, in Unix milliseconds
}

// meter is one metric of one source: its readings, our delegations that bear on
// it, and the model that links the two. All the limits on the metric share it.
type meter struct {
	limits   []*limit
	gates    []*Gate
	timing   timing
	smallest float64 // of the hard limits
	usedAt   float64

	last     sample
	gaps     [2]float64 // between the last three readings
	problem  string
	lessonAt float64 // when the last distinct reading arrived
	seenTo   float64 // the end of the period that it covers
	busyTo   float64 // the end of the period of the last reading that had enough
	// blindTo is the end of a gap in the history, such as a restart.
	blindTo float64
	// unexplained is usage beyond the model's, in a reading it did not learn from.
	unexplained float64

	history history
	model   model
	outlook outlook
	ignored ignored
}

func newMeter() *meter {
	return &meter{last: sample{Received: never, Stamp: never}, lessonAt: never, seenTo: never, busyTo: unbounded, blindTo: never}
}

func (m *meter) attach(l *limit) {
	if len(m.limits) == 0 {
		m.timing, m.smallest = timing{}, l.Hard
	}
	m.limits = append(m.limits, l)
	m.smallest = min(m.smallest, l.Hard)
	m.timing.granularity = max(m.timing.granularity, min(l.Granularity, maxDelay).Seconds())
	m.timing.latency = max(m.timing.latency, min(l.Latency, maxDelay).Seconds())
	m.timing.percentile = max(m.timing.percentile, min(l.Percentile, 100))
}

// count records the tick's delegations, which every limit of the meter has summed.
func (m *meter) count(now float64) {
	var admitted float64
	for _, l := range m.limits {
		admitted = max(admitted, l.fleet.lastAdmitted)
		// A node that is cut off only guesses at its peers' delegations, which
		// would spoil a model that has had time to settle.
		if l.fleet.cutOff && m.model.Readings >= memoryReadings/2 {
			m.blindTo = now
		}
	}
	if len(m.history.points) == 0 {
		m.history.add(now-TickInterval.Seconds(), 0, m.timing)
	}
	m.history.add(now, admitted, m.timing)
}

// freshAt is the time from which the last reading ages.
func (m *meter) freshAt() float64 {
	if m.last.Stamp == never {
		return m.last.Received
	}
	return min(m.last.Received, m.last.Stamp+m.timing.latency+m.timing.granularity)
}

// pollGap is the usual time between readings; one outage does not stretch it.
func (m *meter) pollGap() float64 { return min(m.gaps[0], m.gaps[1]) }

// lag is the longest that a delegation takes to show fully in a reading.
func (m *meter) lag() float64 {
	return m.timing.latency + m.timing.granularity + max(m.pollGap(), m.timing.granularity/2, 1)
}

// unseen counts the delegations that the last reading does not show.
func (m *meter) unseen() float64 {
	seenTo := m.seenTo
	if seenTo == never {
		seenTo = m.last.Received - m.timing.latency
	}
	return m.history.total() - m.history.at(seenTo-m.timing.granularity/2-min(m.pollGap(), m.timing.granularity))
}

func (m *meter) faultOf(r Reading, stamp float64) string {
	switch {
	case r.Problem != "":
		return r.Problem
	case math.IsNaN(r.Value) || r.Value > 1e30:
		return "the value is not a finite number"
	case r.Value < 0:
		return "the value is negative"
	case stamp != never && (stamp < m.last.Stamp || r.At.UnixMilli() == m.last.Stated):
		return "the sample is no newer than the last"
	}
	return ""
}

func (m *meter) observe(r Reading, stamp, now float64) {
	m.usedAt = now
	stamp = min(stamp, now) // a clock that is ahead must not mask later samples
	if m.problem = m.faultOf(r, stamp); m.problem != "" {
		return
	}
	previous := m.last
	if previous.Received != never {
		m.gaps = [2]float64{now - previous.Received, m.gaps[0]}
	}
	m.last = sample{Value: r.Value, Received: now, Stamp: stamp, Stated: r.At.UnixMilli()}
	// A source is often read several times for each figure that it publishes. The
	// same value is a new figure only once one is well overdue.
	published, gap := now, minLessonGap
	if r.Value == previous.Value && stamp == never {
		published, gap = now-m.timing.granularity/2, max(gap, m.timing.granularity)
	} else if r.Value == previous.Value {
		gap = max(gap, m.timing.granularity)
	}
	if published-m.lessonAt < gap || len(m.limits) == 0 {
		return
	}
	// The figure may have waited for this poll; the late kernels allow for that.
	end := published - m.timing.latency
	if stamp != never {
		end = min(stamp, end)
	}
	m.learn(r.Value, end, min(published-m.lessonAt, m.lag()))
	m.lessonAt, m.seenTo, m.outlook.until = published, end, never
}

// learn fits a reading whose period ends at end, dt seconds after the last.
func (m *meter) learn(value, end, dt float64) {
	x := outputsOver(&m.history, end, m.timing)
	start, reach := end-m.timing.granularity, float64(longestSession)
	if m.model.Learned {
		reach = kernels[m.model.fit.kernel].reach
	}
	blind := m.model.Learned && start-reach < m.blindTo
	// A trickle teaches once enough of it has gathered. So does any traffic that
	// is thought costly, or a cost set too high would never be corrected.
	busy := m.history.at(end)-m.history.at(min(start-m.teachingSpan(reach), m.busyTo)) >= enoughDelegations ||
		m.model.Learned && m.model.fit.gain*x[m.model.fit.kernel] > m.smallest/10
	if busy {
		m.busyTo = end
	}
	if !blind && (busy || m.model.Readings == 0) {
		slip := max(min(m.pollGap(), m.timing.granularity)/2, minLessonGap)
		m.model.learn(lesson{x: &x, y: value, floor: m.smallest / 20, dt: dt, slip: slip, lag: m.lag(), busy: busy})
		m.unexplained = 0
		return
	}
	m.unexplained = value - m.model.fit.predict(&x)
	if blind {
		m.unexplained = max(0, m.unexplained)
	}
}

// teachingSpan is the time before a reading in which delegations count as behind it.
func (m *meter) teachingSpan(reach float64) float64 { return max(reach, m.lag(), sustained) }
