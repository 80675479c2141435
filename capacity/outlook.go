package capacity

// outlook is the model's view of the near future.
type outlook struct {
	// fitted is the best fit. Past the highest rate that readings have shown,
	// beyond lies above it: it blames all usage on us, in case the part that
	// seemed to be someone else's grows with our traffic after all.
	fitted, beyond line
	tried          float64 // the usage at that rate
	session, noise float64
	smoothing      float64 // the time over which a reading spreads a burst
	mostlyOurs     bool
	until          float64
}

// outlookAt looks no further ahead than the readings have looked back. Early on,
// sessions may for all we know never end, and their final cost has no bound.
func (m *meter) outlookAt(now float64) *outlook {
	if now < m.outlook.until {
		return &m.outlook
	}
	f := m.model.fit
	k := &kernels[f.kernel]
	horizon := m.lag() + m.model.Span/2
	left, filled := k.output(&m.history, now+horizon), k.filled(horizon)
	highest := m.highestRate()
	whole := f.gain + f.base/highest
	m.outlook = outlook{
		fitted:     line{max(0, f.base+m.unexplained) + f.gain*left, f.gain * filled},
		beyond:     line{whole * left, whole * filled},
		tried:      f.at(highest),
		session:    min(k.mean, horizon),
		smoothing:  max(min(k.mean, horizon), m.timing.granularity),
		noise:      m.model.noise(),
		mostlyOurs: f.gain*highest > f.base+m.unexplained,
		until:      now + min(horizon/50, 10),
	}
	if f.gain == 0 {
		m.relaxOutlook(highest, now)
	} else {
		m.ignored = ignored{}
	}
	return &m.outlook
}

// highestRate is the most that was delegated for long enough to show its cost.
func (m *meter) highestRate() float64 {
	k, highest := m.model.Kernel, &m.model.Highest
	kept := fixedKernel(clamp(m.model.Span, 1, max(sustained, m.lag()/2)))
	return max(min(highest[k], highest[kept]), enoughDelegations/m.teachingSpan(kernels[k].reach))
}

// ignored is the range of our rates over which the readings have stood still.
type ignored struct {
	from, to float64
	// A rate joins the range only once even late readings would have shown it.
	next, nextAt float64
}

// relaxOutlook is for readings that ignore our traffic. The more it has grown
// without moving them, the less it can cost, so the share soon reaches the plain ramp.
func (m *meter) relaxOutlook(highest, now float64) {
	r := &m.ignored
	if r.from == 0 || highest < r.from {
		*r = ignored{from: highest, to: highest, next: highest}
	}
	if now >= r.nextAt {
		r.to, r.next, r.nextAt = r.next, highest, now+max(sustained, 2*m.lag())
	}
	o, base := &m.outlook, m.model.fit.base
	o.smoothing = 10 * m.teachingSpan(0)
	if r.to <= r.from {
		return
	}
	hidden := suspectSigmas * o.noise * base / (r.to - r.from)
	if relaxed := (line{base - hidden*r.to, hidden}); hidden < o.beyond.gain && relaxed.rateAt(m.smallest) > o.beyond.rateAt(m.smallest) {
		o.beyond = relaxed
	}
}

// estimate is the usage at this moment, which no reading shows yet.
func (m *meter) estimate(now float64) float64 {
	f := m.model.fit
	return max(0, f.at(kernels[f.kernel].output(&m.history, now))+m.unexplained)
}
