package dnsfront

import "time"

const (
	// paceWindow is how long the rate of queries is measured.
	paceWindow = 10 * time.Millisecond
	// worthwhileBatch is how many queries a wait must be expected to gather.
	worthwhileBatch = 8
)

// pace decides when a worker lets queries gather. Waking up costs more than
// answering, so a busy worker saves much by waking less often. A quiet one has
// time to spare, and answers at once.
type pace struct {
	since   time.Time
	queries int
	busy    bool
}

// worthWaiting is told the number of queries since it was last called.
func (p *pace) worthWaiting(queries int, now time.Time, wait time.Duration) bool {
	p.queries += queries
	if elapsed := now.Sub(p.since); elapsed >= paceWindow {
		*p = pace{since: now, busy: time.Duration(p.queries)*wait/worthwhileBatch >= elapsed}
	} else if p.busy && queries <= 1 {
		// The rush is over, or it was one client that awaits each reply.
		p.busy = false
	}
	return p.busy
}
