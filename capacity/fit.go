package capacity

// sums are the weighted moments of readings y and each kernel's output x, from
// which least squares can be solved at any time.
type sums struct {
	N  float64 `json:"n"` // readings, after forgetting
	W  float64 `json:"w"`
	Y  float64 `json:"y"`
	YY float64 `json:"yy"`
	X  outputs `json:"x"`
	XX outputs `json:"xx"`
	XY outputs `json:"xy"`
}

func (s *sums) add(x *outputs, y, w float64) {
	s.N, s.W, s.Y, s.YY = s.N+1, s.W+w, s.Y+w*y, s.YY+w*y*y
	for i, v := range x {
		s.X[i] += w * v
		s.XX[i] += w * v * v
		s.XY[i] += w * v * y
	}
}

// fade multiplies the weight of everything so far.
func (s *sums) fade(by float64) {
	s.N, s.W, s.Y, s.YY = s.N*by, s.W*by, s.Y*by, s.YY*by
	for i := range s.X {
		s.X[i] *= by
		s.XX[i] *= by
		s.XY[i] *= by
	}
}

// rescale rewrites the past as if every reading had been so many times larger.
// Weights are the inverse square of a reading's size, so they change too.
func (s *sums) rescale(by float64) {
	s.W, s.Y = s.W/(by*by), s.Y/by
	for i := range s.X {
		s.X[i] /= by * by
		s.XX[i] /= by * by
		s.XY[i] /= by
	}
}

// flatten rewrites the past as if every reading had been y.
func (s *sums) flatten(y float64) {
	s.Y, s.YY = s.W*y, s.W*y*y
	for i := range s.X {
		s.XY[i] = s.X[i] * y
	}
}

// fit explains readings as a line through one kernel's output.
type fit struct {
	line
	kernel int
	misfit float64 // the sum of squared relative errors
}

func (f fit) predict(x *outputs) float64 { return f.at(x[f.kernel]) }

const (
	// resolvable is the relative error below which fits count as equally good;
	// youngDoubt is the same while there are few readings.
	resolvable, youngDoubt = 0.005, 0.1
	// A fit with less of the usage blamed on us must be better by this many
	// variances, and by minImprovement, since believing it wrongly overloads.
	significance, minImprovement = 12, 0.2
	// Fits within this many variances of the best are as plausible, or not yet refuted.
	plausible, refuted = 2, 4
)

// search is one choice of a fit.
type search struct {
	*sums
	// incumbent is the kernel in use. Steady traffic cannot tell kernels apart,
	// so it stays until it is refuted.
	incumbent int
	// young means that there are few readings, which may fit well by luck.
	young bool
	// settled means that the incumbent is no longer a first, cautious guess.
	settled bool
}

// best chooses among three accounts of the readings: all of the usage is ours,
// none is, or some is.
func (s search) best() fit {
	chosen := s.proportional()
	flat := fit{line: line{base: s.Y / s.W}, misfit: max(0, s.YY-s.Y*s.Y/s.W)}
	if s.beats(flat, chosen) || chosen.misfit == unbounded {
		chosen = flat
	}
	if mixed := s.mixed(); s.beats(mixed, chosen) {
		chosen = mixed
	}
	return chosen
}

// variance estimates the noise of one reading from a fit's errors.
func (s search) variance(f fit) float64 {
	doubt := resolvable
	if s.young {
		doubt = youngDoubt
	}
	return f.misfit/max(s.N-2, 0.5) + doubt*doubt
}

func (s search) beats(challenger, holder fit) bool {
	return holder.misfit-challenger.misfit > max(significance*s.variance(challenger), minImprovement*challenger.misfit)
}

// proportional returns the costliest of the plausible lines through zero.
func (s search) proportional() fit {
	through := func(i int) fit {
		if s.XX[i] < 1e-200 {
			return fit{misfit: unbounded}
		}
		gain := s.XY[i] / s.XX[i]
		return fit{line: line{gain: gain}, kernel: i, misfit: max(0, s.YY-gain*s.XY[i])}
	}
	best := through(0)
	for i := range kernelCount {
		if f := through(i); f.misfit < best.misfit {
			best = f
		}
	}
	incumbent, worst := through(s.incumbent), best.misfit+plausible*s.variance(best)
	if !s.young && incumbent.misfit <= best.misfit+refuted*s.variance(best) {
		return incumbent
	}
	for i := range kernelCount {
		if f := through(i); f.misfit <= worst && f.gain > best.gain {
			best = f
		}
	}
	if s.settled && best.gain < (1-smallShift)*incumbent.gain && !s.beats(best, incumbent) {
		return incumbent
	}
	return best
}

// mixed returns the best line with a positive base and gain.
func (s *sums) mixed() fit {
	best := fit{misfit: unbounded}
	for i := range kernelCount {
		spread := s.XX[i] - s.X[i]*s.X[i]/s.W
		if spread <= 1e-6*s.XX[i] {
			continue
		}
		gain := (s.XY[i] - s.X[i]*s.Y/s.W) / spread
		base := (s.Y - gain*s.X[i]) / s.W
		misfit := max(0, s.YY-base*s.Y-gain*s.XY[i])
		if gain > 0 && base > 0 && misfit < best.misfit {
			best = fit{line{base, gain}, i, misfit}
		}
	}
	return best
}
