package telemetry

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"

	"github.com/ucdn/ucdn/internal/fetch"
)

// A kind of result. Its text starts the problem in the status, and labels the metrics.
type kind string

const (
	kindOK          kind = ""
	kindUnreachable kind = "unreachable"
	kindHung        kind = "hung"
	kindRejected    kind = "rejected"
	kindMalformed   kind = "malformed"
	kindEmpty       kind = "empty"
	kindAmbiguous   kind = "ambiguous"
	kindPartial     kind = "partial"
	kindNaN         kind = "NaN"
	kindInfinite    kind = "infinite"
	kindNegative    kind = "negative"
	kindRepeated    kind = "repeated"
	kindBadTime     kind = "bad timestamp"
	kindFirstScrape kind = "first scrape"
)

// maxClockSkew is how far ahead of ours a partner's clock may be.
const maxClockSkew = 5 * time.Minute

func (k kind) label() string {
	if k == kindOK {
		return "ok"
	}
	return strings.ReplaceAll(strings.ToLower(string(k)), " ", "_")
}

// A problem is why there is no reading.
type problem struct {
	kind   kind
	detail string
}

func problemf(k kind, format string, args ...any) problem {
	return problem{k, fmt.Sprintf(format, args...)}
}

// Error gives one short line, whatever the partner's text in the detail.
func (p problem) Error() string {
	return fmt.Sprintf("%s: %.300s", p.kind, strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, p.detail))
}

// A result is a reading, unless it has a problem.
type result struct {
	problem
	value float64
	at    time.Time // zero unless the source states the time of the sample
}

func failf(k kind, format string, args ...any) result {
	return result{problem: problemf(k, format, args...)}
}

func resultOf(err error) result {
	if p, ok := errors.AsType[problem](err); ok {
		return result{problem: p}
	}
	if errors.Is(err, fetch.ErrTimeout) || errors.Is(err, context.DeadlineExceeded) {
		return failf(kindHung, "%v", err)
	}
	if errors.Is(err, fetch.ErrTooLarge) {
		return failf(kindMalformed, "%v", err)
	}
	return failf(kindUnreachable, "%v", err)
}

// checked applies the rules that hold for every kind of source.
func (r result) checked(newest, now time.Time) result {
	switch {
	case r.kind != kindOK:
		return r
	case !r.at.IsZero() && r.at.Sub(now) > maxClockSkew:
		return failf(kindBadTime, "the sample's time, %s, is in the future", r.at.UTC().Format(time.RFC3339))
	case !r.at.IsZero() && !r.at.After(newest):
		return failf(kindRepeated, "the old sample of %s is no newer than the last", r.at.UTC().Format(time.RFC3339))
	}
	if p := checkValue(r.value); p.kind != kindOK {
		return result{problem: p}
	}
	return r
}

func checkValue(value float64) problem {
	switch {
	case math.IsNaN(value):
		return problem{kindNaN, "the value is not a number"}
	case math.IsInf(value, 0):
		return problemf(kindInfinite, "the value is %v", value)
	case value < 0:
		return problemf(kindNegative, "the value is %v", value)
	}
	return problem{}
}

// unixTime tells seconds, milliseconds, microseconds and nanoseconds apart by
// size, which works for any time between 1973 and the year 5000.
func unixTime(number float64) (time.Time, bool) {
	const latestSeconds = 1e11
	if !(number > 0 && number < latestSeconds*1e9) {
		return time.Time{}, false
	}
	for number >= latestSeconds {
		number /= 1000
	}
	return time.UnixMicro(int64(math.Round(number * 1e6))), true
}

// get fetches the client's own URL, and takes any status but 200 for a problem.
func get(ctx context.Context, client *fetch.Client, accept string) (*fetch.Response, error) {
	response, err := client.Do(ctx, fetch.Request{Accept: accept, Limit: maxSize})
	if err != nil {
		return nil, err
	}
	if err := response.Err(); err != nil {
		return nil, problemf(kindRejected, "%v", err)
	}
	return response, nil
}
