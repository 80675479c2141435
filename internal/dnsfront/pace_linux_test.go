package dnsfront

import (
	"testing"
	"time"
)

func TestOnlyABusyWorkerWaits(t *testing.T) {
	const wait = 200 * time.Microsecond
	for name, c := range map[string]struct {
		queries      int
		every, limit time.Duration
		least, most  int // of 10,000 turns
	}{
		"quiet":                      {1, time.Millisecond, wait, 0, 0},
		"quiet, in bursts":           {30, 5 * time.Millisecond, wait, 0, 0},
		"one client awaiting each":   {1, 10 * time.Microsecond, wait, 0, 10},
		"busy":                       {20, wait, wait, 9900, 10_000},
		"busy, but told not to wait": {20, wait, 0, 0, 0},
	} {
		var p pace
		now, waits := time.Now(), 0
		for range 10_000 {
			if now = now.Add(c.every); p.worthWaiting(c.queries, now, c.limit) {
				waits++
			}
		}
		if waits < c.least || waits > c.most {
			t.Errorf("%s: waited %d times", name, waits)
		}
	}
}
