package capacity

import "slices"

// history is the running total of delegations over time. Points are dense where
// readings fall and sparser with age, so hours fit in about a thousand.
type history struct {
	points []point
	thinAt int
}

// point is a time and the total at that time.
type point [2]float64

func (p point) time() float64  { return p[0] }
func (p point) total() float64 { return p[1] }

func (h *history) total() float64 {
	if len(h.points) == 0 {
		return 0
	}
	return h.points[len(h.points)-1].total()
}

// at interpolates the total at a time.
func (h *history) at(t float64) float64 {
	low, high := 0, len(h.points)
	for low < high { // by hand, since a reading takes hundreds of these
		if mid := (low + high) / 2; h.points[mid].time() < t {
			low = mid + 1
		} else {
			high = mid
		}
	}
	switch low {
	case len(h.points):
		return h.total()
	case 0:
		return h.points[0].total()
	}
	a, b := h.points[low-1], h.points[low]
	return a.total() + (b.total()-a.total())*(t-a.time())/(b.time()-a.time())
}

// add records count more delegations up to now.
func (h *history) add(now, count float64, t timing) {
	next, n := point{now, h.total() + count}, len(h.points)
	if n >= 2 {
		last, before := h.points[n-1], h.points[n-2]
		idle := next.total() == before.total()
		if idle || now <= last.time() || last.time()-before.time() < t.resolution(0) {
			h.points[n-1] = next
			return
		}
	}
	if h.points = append(h.points, next); n >= h.thinAt {
		h.thin(now, t)
	}
}

func (h *history) thin(now float64, t timing) {
	oldest := now - t.latency - t.granularity - longestSession
	if i := slices.IndexFunc(h.points, func(p point) bool { return p.time() > oldest }); i > 1 {
		h.points = slices.Delete(h.points, 0, i-1)
	}
	kept := h.points[:1]
	for i := 1; i < len(h.points); i++ {
		p := h.points[i]
		if i == len(h.points)-1 || h.points[i+1].time()-kept[len(kept)-1].time() > t.resolution(now-p.time()) {
			kept = append(kept, p)
		}
	}
	h.points, h.thinAt = kept, len(kept)+128
}
