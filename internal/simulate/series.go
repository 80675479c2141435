package simulate

import "time"

// Series is what became of one limit.
type Series struct {
	DCDN, ID, Type string
	Soft, Hard     float64
	*Record
}

// Record holds a metric's value in each second of a run.
type Record struct {
	// Demand is the usage that there would be had this dCDN shed nothing.
	Demand, Usage, Reading []float32
	// Metered says whether the router was given the readings.
	Metered        bool
	offered, taken []int32
}

type moment struct {
	demand, usage, reading float64
	offered, taken         int32
}

func (r *Record) add(m moment) {
	r.Demand, r.Usage = append(r.Demand, float32(m.demand)), append(r.Usage, float32(m.usage))
	r.Reading = append(r.Reading, float32(m.reading))
	r.offered, r.taken = append(r.offered, m.offered), append(r.taken, m.taken)
}

// Span is a part of a run.
type Span struct{ From, To time.Duration }

func within[T any](values []T, s Span) []T {
	return values[min(int(s.From.Seconds()), len(values)):min(int(s.To.Seconds()), len(values))]
}

// Whole is the span of the whole run.
func (r *Record) Whole() Span { return Span{0, time.Duration(len(r.Usage)) * time.Second} }

// Peak is the highest usage of any second.
func (r *Record) Peak() (peak float64) {
	for _, v := range r.Usage {
		peak = max(peak, float64(v))
	}
	return peak
}

// Mean is the mean usage.
func (r *Record) Mean(s Span) (mean float64) {
	values := within(r.Usage, s)
	for _, v := range values {
		mean += float64(v) / float64(len(values))
	}
	return mean
}

// Shed is the fraction of the viewers offered that were not taken.
func (r *Record) Shed(s Span) float64 {
	var offered, taken float64
	for _, n := range within(r.offered, s) {
		offered += float64(n)
	}
	for _, n := range within(r.taken, s) {
		taken += float64(n)
	}
	return (offered - taken) / max(offered, 1)
}

// OverHard is the time for which usage was above the hard limit.
func (s *Series) OverHard() (over time.Duration) {
	for _, v := range s.Usage {
		if v > float32(s.Hard) {
			over += time.Second
		}
	}
	return over
}

// Used is the usage as a fraction of the most that the demand and the hard
// limit allowed. Usage above the limit earns nothing.
func (s *Series) Used() float64 {
	var used, usable float64
	for i, demand := range s.Demand {
		used, usable = used+min(float64(s.Usage[i]), s.Hard), usable+min(float64(demand), s.Hard)
	}
	if usable == 0 {
		return 0
	}
	return used / usable
}
