package capacity

import "math"

const (
	// The model remembers the longest of these.
	memoryReadings, memorySessions, memorySeconds = 50, 4, 7200

	// A fit is first trusted after this many readings with our traffic in them,
	// over at least this many seconds, if its relative error is small enough.
	trustReadings, trustSeconds, trustError = 3, 5, 0.25
	// That our traffic costs nothing takes longer to believe: the readings may
	// only be later than their dCDN says.
	trustFlatSeconds = 60

	minNoise = 0.01
	// tolerableSlip keeps readings of a change, which alone tell the kernels
	// apart, from counting for next to nothing.
	tolerableSlip = 0.03
)

// model learns how a metric follows our delegations. Its exported fields are
// what a snapshot stores.
type model struct {
	Learned bool `json:"learned"`
	Sums    sums `json:"sums"`
	// Readings and Span measure the experience with our traffic in it.
	Readings float64 `json:"readings"`
	Span     float64 `json:"span"`
	// Recent is each kernel's output over the last few readings, and Highest is
	// the fading maximum of that.
	Recent  outputs `json:"recent"`
	Highest outputs `json:"highest"`
	// Kernel is that of the fit.
	Kernel int `json:"kernel"`
	// Variance is that of a reading's relative noise.
	Variance float64 `json:"variance"`

	fit                  fit
	lastValue, lastError float64
	lastOutputs          outputs
	plateau              plateau
	above, below         drift
}

// lesson is one reading with the kernels' outputs over its period.
type lesson struct {
	x     *outputs
	y     float64
	floor float64 // errors in a smaller reading are taken relative to this
	dt    float64 // since the last lesson
	slip  float64 // the seconds by which the period may be misplaced
	lag   float64
	busy  bool // enough of our traffic is behind it
}

func (m *model) noise() float64 { return max(minNoise, math.Sqrt(m.Variance)) }

func (m *model) refit() {
	m.fit = search{&m.Sums, m.Kernel, m.Readings < readingsAfterShift, m.Readings >= memoryReadings}.best()
	m.Kernel = m.fit.kernel
}

// sizeOf is what a reading's error is measured against. Noise grows with the
// reading, but going by this one alone would favour those that happen to be low.
// While usage moves fast, a small slip in time is a large error too.
func (m *model) sizeOf(l lesson) float64 {
	size := max((l.y+m.lastValue)/2, 0.8*l.y, l.floor, 1e-9)
	if predicted := m.fit.predict(l.x); m.Learned {
		slipped := math.Abs(predicted-m.fit.predict(&m.lastOutputs)) * min(1, l.slip/l.dt)
		size = max(size, 0.8*predicted, slipped/max(m.noise(), tolerableSlip))
	}
	return size
}

func (m *model) learn(l lesson) {
	if !l.busy { // the last reading before our traffic shows the usage that is not ours
		*m = model{lastValue: l.y}
	}
	memory := max(memoryReadings*l.dt, memorySessions*min(kernels[m.Kernel].mean, m.Span), memorySeconds)
	keep, size := math.Exp(-l.dt/memory), m.sizeOf(l)
	m.Sums.fade(keep)
	before, kernel, predicted := m.Sums, m.Kernel, m.fit.predict(l.x)
	add := func() (relativeError float64) {
		m.Sums.add(l.x, l.y, 1/(size*size))
		m.refit()
		return (l.y - m.fit.predict(l.x)) / size
	}
	relative := add()
	m.lastValue, m.lastOutputs = l.y, *l.x
	if !l.busy {
		return
	}
	m.Readings, m.Span = m.Readings+1, m.Span+l.dt
	switch verdict, shift := m.judge(l, relative, predicted); verdict {
	case usual:
		m.noteNoise(relative)
	case suspect:
		m.Sums, m.Kernel = before, kernel
		m.refit()
		m.noteNoise(relative)
		return
	case shifted:
		m.Sums, m.Kernel = before, kernel
		m.rewrite(shift, l.x)
		relative = add()
	}
	m.lastError = relative
	m.noteRange(l.x, keep)
	m.Learned = m.Learned || m.trustworthy(l.lag)
}

// noteNoise goes by the change in error, which a poor fit hardly inflates.
func (m *model) noteNoise(relative float64) {
	if m.Readings < 2 {
		return
	}
	change := relative - m.lastError
	variance := change * change / 2
	if m.Readings > readingsAfterShift {
		variance = min(variance, 9*m.noise()*m.noise())
	}
	m.Variance += (variance - m.Variance) / min(m.Readings-1, memoryReadings)
}

func (m *model) noteRange(x *outputs, keep float64) {
	for i, v := range x {
		m.Recent[i] += (v - m.Recent[i]) / min(m.Readings, 3)
		m.Highest[i] = max(m.Highest[i]*keep, m.Recent[i])
	}
}

func (m *model) trustworthy(lag float64) bool {
	if m.fit.gain == 0 && m.Span < trustFlatSeconds {
		return false
	}
	return m.Readings >= trustReadings && m.Span >= clamp(lag, trustSeconds, trustFlatSeconds) &&
		(m.fit.misfit < trustError*trustError*m.Sums.N || m.Readings >= memoryReadings && m.Span >= trustFlatSeconds)
}
