package capacity

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
)

const snapshotVersion = 1

type snapshot struct {
	Version int          `json:"version"`
	Meters  []savedMeter `json:"meters"`
}

type savedMeter struct {
	DCDN    string  `json:"dcdn"`
	Source  string  `json:"source"`
	Metric  string  `json:"metric"`
	Last    sample  `json:"last"`
	History []point `json:"history"`
	Model   model   `json:"model"`
}

// Snapshot returns what the controller has learned, with the last readings and
// the recent delegations, in a versioned form for [Controller.Restore].
func (c *Controller) Snapshot() []byte {
	s := snapshot{Version: snapshotVersion}
	c.mu.Lock()
	for _, p := range c.partners {
		for key, m := range p.meters {
			if m.last.Received != never && len(m.history.points) > 0 {
				s.Meters = append(s.Meters, savedMeter{p.Name, key.source, key.metric, m.last, slices.Clone(m.history.points), m.model})
			}
		}
	}
	c.mu.Unlock()
	slices.SortFunc(s.Meters, func(a, b savedMeter) int {
		return cmp.Or(cmp.Compare(a.DCDN, b.DCDN), cmp.Compare(a.Source, b.Source), cmp.Compare(a.Metric, b.Metric))
	})
	data, err := json.Marshal(s)
	if err != nil { // only a number that is not finite can fail, and is not worth keeping
		return fmt.Appendf(nil, `{"version":%d}`, snapshotVersion)
	}
	return data
}

// Restore takes over a snapshot, before or after the first plan. It leaves alone
// any metric whose cost the controller has already learned, and changes nothing
// if it returns an error.
func (c *Controller) Restore(data []byte) error {
	var s snapshot
	err := json.Unmarshal(data, &s)
	if s.Version != snapshotVersion && (err == nil || s.Version != 0) {
		return fmt.Errorf("capacity snapshot has version %d; this release reads version %d", s.Version, snapshotVersion)
	}
	for i := range s.Meters {
		err = cmp.Or(err, s.Meters[i].validate())
	}
	if err != nil {
		return fmt.Errorf("capacity snapshot is damaged: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	for i := range s.Meters {
		saved := &s.Meters[i]
		p := c.partner(saved.DCDN)
		if m := p.meter(meterKey{saved.Source, saved.Metric}, len(p.meters)+1); !m.model.Learned {
			m.restore(saved, now)
			p.decide(c.rule, now)
		}
	}
	return nil
}

func (s *savedMeter) validate() error {
	for i := 1; i < len(s.History); i++ {
		if a, b := s.History[i-1], s.History[i]; b.time() <= a.time() || b.total() < a.total() {
			return errors.New("a history is out of order")
		}
	}
	m := &s.Model
	if len(s.History) == 0 || s.Last.Value < 0 || m.Variance < 0 || m.Span < 0 ||
		m.Kernel < 0 || m.Kernel >= kernelCount || m.Learned && (m.Sums.W <= 0 || m.Sums.N <= 0) {
		return errors.New("a model is incomplete")
	}
	return nil
}

func (m *meter) restore(s *savedMeter, now float64) {
	if !s.Model.Learned && len(m.history.points) > 0 && m.history.total() > 0 {
		return // our own experience is as good, and has no gap
	}
	// A clock that was set back would put the saved past into the future.
	savedAt := s.History[len(s.History)-1].time()
	ahead := max(0, savedAt-now+1e-3)
	for i := range s.History {
		s.History[i][0] -= ahead
	}
	if m.last.Received == never && ahead < 1 {
		m.last = s.Last
	}
	m.usedAt, m.history, m.model, m.outlook = now, history{points: s.History}, s.Model, outlook{}
	m.history.points = append(m.history.points, point{now, m.history.total()})
	if m.model.Sums.W > 0 {
		m.model.refit()
		m.model.lastValue = s.Last.Value
	}
	// What was delegated since the snapshot is not known, and matters unless the
	// gap is short beside a session.
	if math.Abs(now-savedAt) > kernels[m.model.fit.kernel].mean/50 {
		m.blindTo = now
	}
}
