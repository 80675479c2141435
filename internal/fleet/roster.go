package fleet

import (
	"encoding/json"
	"time"

	"github.com/ucdn/ucdn/capacity"
)

const (
	// reserveFor is how long a silent node's part of each limit is kept for it.
	// It may be dead, or only cut off from Redis and still delegating.
	reserveFor = 30 * time.Second
	// maxRecordSize is room for some 8,000 busy limits.
	maxRecordSize = 1 << 20
)

// record is what a node tells the others in each exchange.
type record struct {
	Node     string          `json:"node"`
	Sequence uint64          `json:"sequence"`
	Left     bool            `json:"left,omitempty"`
	Loads    []capacity.Load `json:"loads,omitempty"`
	Readings []sharedReading `json:"readings,omitempty"`
}

// sharedReading stays in a node's record for several exchanges, so that every
// peer sees it; Serial lets each take it only once.
type sharedReading struct {
	Serial  uint64    `json:"serial"`
	DCDN    string    `json:"dcdn"`
	Source  string    `json:"source"`
	Metric  string    `json:"metric"`
	Value   float64   `json:"value"`
	At      time.Time `json:"at,omitzero"`
	Problem string    `json:"problem,omitempty"`

	takenAt time.Time
}

// roster is the other nodes, as last heard. It outlives their records, so that
// the first node back after Redis lost its data does not think itself alone.
type roster map[string]*peer

type peer struct {
	record
	heardAt time.Time
	serial  uint64 // of the last reading taken
}

// update takes in the fleet's records. It returns the readings that are new,
// and the number of records that could not be read.
func (r roster) update(self string, records []string, now time.Time) (readings []sharedReading, unreadable int) {
	for _, text := range records {
		var next record
		if len(text) > maxRecordSize || json.Unmarshal([]byte(text), &next) != nil || next.Node == "" {
			unreadable++
			continue
		}
		p := r[next.Node]
		if next.Node == self || p != nil && next.Sequence <= p.Sequence {
			continue
		}
		if p == nil {
			p = &peer{}
			r[next.Node] = p
		}
		p.record, p.heardAt = next, now
		for _, reading := range next.Readings {
			if reading.Serial > p.serial {
				readings, p.serial = append(readings, reading), reading.Serial
			}
		}
	}
	for id, p := range r {
		if now.Sub(p.heardAt) > reserveFor {
			delete(r, id)
		}
	}
	return readings, unreadable
}

// excuse does not hold against the peers a silence that was our own.
func (r roster) excuse(now time.Time) {
	for _, p := range r {
		p.heardAt = now
	}
}

// loads returns the traffic of every peer, and how many are in touch. A silent
// peer keeps its demand but counts no delegations: either guess about those may
// be wrong, and this one makes our traffic seem costlier rather than cheaper.
func (r roster) loads(now time.Time, patience time.Duration) (all [][]capacity.Load, inTouch int) {
	for _, p := range r {
		if p.Left {
			continue
		}
		if now.Sub(p.heardAt) <= patience {
			inTouch++
		} else {
			for i := range p.Loads {
				p.Loads[i].Delegated = 0
			}
		}
		all = append(all, p.Loads)
	}
	return all, inTouch
}

// isEldest reports whether no node in touch joined before self. IDs begin with
// the time of joining.
func (r roster) isEldest(self string, now time.Time) bool {
	for id, p := range r {
		if id < self && !p.Left && now.Sub(p.heardAt) <= nodeTimeout {
			return false
		}
	}
	return true
}
