package capacity

import "math"

const (
	// In standard deviations: the error that each reading is forgiven, and the
	// sum of the rest that shows a change.
	driftAllowance, riseEvidence, fallEvidence = 0.75, 7, 9
	// A reading this far below the fit may be a glitch, such as a zero from a
	// collector that restarted. It counts for no more, so a fall takes three.
	suspectSigmas = 4
	// One change multiplies the cost by no less and no more than these.
	deepestFall, highestRise = 0.25, 20
	// A change in cost of more than this fraction is not put down to chance.
	smallShift = 0.2
	// flatGrowth is the growth in our traffic that must leave readings unmoved.
	flatGrowth = 1.3
	// After a change, the past counts as this many readings.
	readingsAfterShift = 8
)

// verdict is what a reading says about the fit.
type verdict int

const (
	usual   verdict = iota
	suspect         // too low to be learned from, unless more follow
	shifted         // usage has changed in a way that no fit explains
)

// drift is a cumulative-sum test for readings that stay on one side of the fit.
type drift struct {
	evidence, span          float64
	weight, seen, predicted float64 // sums, weighted to the later readings
}

func (d *drift) add(sigmas float64, l lesson, predicted float64) {
	const keep = 0.8
	*d = drift{d.evidence + sigmas - driftAllowance, d.span + l.dt, keep*d.weight + 1, keep*d.seen + l.y, keep*d.predicted + predicted}
	if d.evidence <= 0 {
		*d = drift{}
	}
}

// plateau is the level of the readings, and our traffic, at the first of a run of
// changes of cost that left them at that level.
type plateau struct{ level, rate, sustainedRate float64 }

// rewrite makes the past agree with the readings of the drift, and keeps what
// it says about the length of sessions.
func (m *model) rewrite(d drift, x *outputs) {
	factor := clamp(d.seen/max(d.predicted, 1e-9), deepestFall, highestRise)
	this, first := plateau{d.seen / d.weight, x[0], x[fixedKernel(sustained)]}, m.plateau
	standing := factor < 1 && math.Abs(this.level-first.level) < 2*m.noise()*first.level
	growth, kept := flatGrowth+suspectSigmas*m.noise(), readingsAfterShift/m.Sums.N
	switch {
	case standing && this.rate > growth*first.rate && this.sustainedRate > growth*first.sustainedRate:
		// Our traffic grew and the readings stood still: the usage is not ours.
		m.Sums.flatten(this.level)
	case math.Abs(factor-1) < min(smallShift, 3*m.noise()):
		// This may be chance. Rewriting the past for it would, step by step,
		// make a wrong kernel look right.
		kept = max(kept, 0.5)
	default:
		m.Sums.rescale(factor)
	}
	m.Sums.fade(min(1, kept))
	if !standing {
		m.plateau = this
	}
}

// judge acts on a rise at once. A fall must last, since the readings may only be
// later than their dCDN says, and believing it wrongly overloads.
func (m *model) judge(l lesson, relativeError, predicted float64) (verdict, drift) {
	// The ratio of two readings near zero says nothing about the cost.
	if !m.Learned || m.Readings < readingsAfterShift || max(l.y, predicted) < 2*l.floor {
		return usual, drift{}
	}
	if math.Abs(l.y-m.plateau.level) > suspectSigmas*m.noise()*l.y {
		m.plateau = plateau{}
	}
	sigmas := relativeError / m.noise()
	m.above.add(sigmas, l, predicted)
	m.below.add(min(-sigmas, suspectSigmas), l, predicted)
	shift := m.above
	switch {
	case m.above.evidence > riseEvidence:
	case m.below.evidence > fallEvidence && m.below.span >= l.lag/2:
		shift = m.below
	case -sigmas > suspectSigmas:
		return suspect, drift{}
	default:
		return usual, drift{}
	}
	m.above, m.below = drift{}, drift{}
	return shifted, shift
}
