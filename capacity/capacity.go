// Package capacity decides how much traffic each downstream CDN may be sent.
//
// A [Controller] holds the limits of RFC 9808 and the readings taken against
// them. From those it gives every [Gate] a share between 0 and 1, and the
// request path only asks the gate.
//
// Readings are old when they arrive, so the controller does not wait for them.
// It counts what the gates admit, lines each reading up with the counts of the
// period that the reading covers, and so learns what one delegation costs. The
// share then follows demand within a tick.
package capacity

import (
	"cmp"
	"math"
	"time"
)

// TickInterval is how often [Controller.Run] calls [Controller.Tick].
const TickInterval = 100 * time.Millisecond

// The limit types whose usage follows the traffic closely enough to forecast.
const (
	typeEgress   = "egress"
	typeRequests = "requests"
	typeSessions = "sessions"
)

// Limit is one ceiling on the use of a dCDN.
type Limit struct {
	// ID is unique within the dCDN and the same from one Plan to the next.
	ID string
	// Type is the RFC 9808 limit-type. "egress", "requests" and "sessions" are
	// forecast; any other follows the plain ramp.
	Type string
	// Hard must not be exceeded, and shedding starts at Soft. Without a soft
	// limit, Soft equals Hard.
	Hard, Soft float64
	// Current is the usage stated beside the limit, if any.
	Current *float64
	// CurrentAt is when Current was fetched. If zero, Current never goes stale.
	CurrentAt time.Time
	// Source and Metric name the readings given to [Controller.Observe].
	Source, Metric string
	// A reading covers a period of length Granularity that ended Latency ago.
	Granularity, Latency time.Duration
	// Percentile is the statistic that a reading reports; 0 is the mean.
	Percentile int
	// Own marks a limit set by the operator rather than advertised.
	Own bool
}

// Partner is a dCDN and its limits.
type Partner struct {
	Name   string
	Limits []Limit
	// OpenWhenUnknown keeps delegating while a limit's usage is unknown.
	OpenWhenUnknown bool
	// StaleAfter is how long a reading is believed. Zero means a minute, three
	// times the granularity or three times the gap between readings, whichever
	// is longest.
	StaleAfter time.Duration
	// WarmUp is the longest that traffic takes to come back in full after an
	// outage. Zero means 30 seconds, and a negative value means at once.
	WarmUp time.Duration
}

// Reading is the outcome of one attempt to read a metric.
type Reading struct {
	Value float64
	// At is the time of the sample, if the source gives one.
	At time.Time
	// Problem, if not empty, says why there is no value.
	Problem string
}

// Rule is the way that readings become shares.
type Rule string

// The rules. Ramp and OnOff exist to be compared with Forecast.
const (
	// Forecast acts on the usage that present demand would cause.
	Forecast Rule = "forecast"
	// Ramp falls linearly from 1 at the soft limit to 0 at the hard limit.
	Ramp Rule = "ramp"
	// OnOff admits everything until a reading reaches the hard limit.
	OnOff Rule = "onoff"
)

// Options configure a Controller. The zero value works.
type Options struct {
	// Now is the clock; the default is [time.Now].
	Now func() time.Time
	// Rule defaults to [Forecast].
	Rule Rule
}

// never is the time of something that has not happened. Inside the package,
// times are seconds since the Unix epoch and rates are per second.
const never = -1e18

var unbounded = math.Inf(1)

func clamp[T cmp.Ordered](v, low, high T) T { return max(low, min(v, high)) }

// ramp is the plain ramp.
func ramp(usage, soft, hard float64) float64 {
	switch {
	case usage >= hard:
		return 0
	case usage <= soft:
		return 1
	}
	return (hard - usage) / (hard - soft)
}
