package capacity

import "math"

const (
	// The model remembers the longest of these.
	memoryReadings, memorySessions, memorySeconds = 50, 4, 7200

	// A fit is first trusted after this many readings with our traffic in them,
	// over this many seconds, if its relative error is small enough.
	trustReadings, trustSeconds, trustError = 3, 5, 0.25
	// That our traffic costs nothing takes longer to believe: the readings may
	// only be later than their dCDN says.
	trustFlatSeconds = 60

	// After the cost changes, the past counts as this many readings.
	readingsAfterShift = 8
	minNoise           = 0.01
	// In standard deviations: the error that each reading is forgiven, and the
	// sum of the rest that shows a change of cost.
	driftAllowance, riseEvidence, fallEvidence = 0.75, 7, 9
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
	above, below         drift
}

// lesson is one reading with the kernels' outputs over its period.
type lesson struct {
	x     *outputs
	y     float64
	floor float64 // errors in a smaller reading are taken relative to this
	dt    float64 // since the last lesson
	busy  bool    // enough of our traffic is behind it
}

// drift is a cumulative-sum test for readings that stay on one side of the fit.
type drift struct{ evidence, seen, predicted float64 }

// add returns true once the evidence, in standard deviations, passes threshold.
func (d *drift) add(sigmas, seen, predicted, threshold float64) bool {
	*d = drift{d.evidence + sigmas - driftAllowance, d.seen + seen, d.predicted + predicted}
	if d.evidence <= 0 {
		*d = drift{}
	}
	return d.evidence > threshold
}

func (m *model) noise() float64 { return max(minNoise, math.Sqrt(m.Variance)) }

func (m *model) refit() {
	incumbent := -1
	if m.Learned {
		incumbent = m.Kernel
	}
	m.fit = m.Sums.best(incumbent)
	m.Kernel = m.fit.kernel
}

func (m *model) learn(l lesson) {
	memory := max(memoryReadings*l.dt, memorySessions*min(kernels[m.fit.kernel].mean, m.Span), memorySeconds)
	keep := math.Exp(-l.dt / memory)
	// Noise is in proportion to size. Judging size by this reading alone would
	// favour the readings that happen to be low.
	size := max((l.y+m.lastValue)/2, 0.8*l.y, l.floor, 1e-9)
	weight := 1 / (size * size)
	m.lastValue = l.y

	m.Sums.fade(keep)
	before, kernel, predicted := m.Sums, m.Kernel, m.fit.predict(l.x)
	m.Sums.add(l.x, l.y, weight)
	m.refit()
	if !l.busy {
		return
	}
	m.Readings, m.Span = m.Readings+1, m.Span+l.dt
	relative := (l.y - m.fit.predict(l.x)) / size
	if shift := m.costShift(relative, l.y, predicted); shift != 1 {
		m.Sums, m.Kernel = before, kernel
		m.Sums.rescale(shift)
		m.Sums.fade(min(1, readingsAfterShift/m.Sums.N))
		m.Sums.add(l.x, l.y, weight)
		m.refit()
		relative = (l.y - m.fit.predict(l.x)) / size
	} else {
		m.noteNoise(relative)
	}
	m.lastError = relative
	m.noteRange(l.x, keep)
	m.Learned = m.Learned || m.trustworthy()
}

// costShift returns the factor by which usage has moved in a way that no fit
// explains, as when the bit rate changes, or else 1. A fall needs more evidence
// than a rise.
func (m *model) costShift(relative, seen, predicted float64) float64 {
	if !m.Learned || m.Readings < readingsAfterShift {
		return 1
	}
	var d drift
	sigmas := relative / m.noise()
	if m.above.add(sigmas, seen, predicted, riseEvidence) {
		d = m.above
	}
	if m.below.add(-sigmas, seen, predicted, fallEvidence) {
		d = m.below
	}
	if d == (drift{}) {
		return 1
	}
	m.above, m.below = drift{}, drift{}
	return clamp(d.seen/max(d.predicted, 1e-9), 0.05, 20)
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

func (m *model) trustworthy() bool {
	if m.fit.gain == 0 && m.Span < trustFlatSeconds {
		return false
	}
	return m.Readings >= trustReadings && m.Span >= trustSeconds &&
		(m.fit.misfit < trustError*trustError*m.Sums.N || m.Readings >= memoryReadings && m.Span >= trustFlatSeconds)
}
