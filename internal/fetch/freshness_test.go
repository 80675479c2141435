package fetch

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

func responseWith(headers string) *Response {
	r := &Response{Header: http.Header{"Date": {"Mon, 01 Jan 2024 12:00:00 GMT"}}}
	for line := range strings.SplitSeq(headers, "|") {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	return r
}

func TestLifetime(t *testing.T) {
	for headers, want := range map[string]time.Duration{
		"":                                   0,
		"Cache-Control: public, MAX-AGE=300": 300,
		`Cache-Control: max-age="30"`:        30,
		"Cache-Control: private|Cache-Control: max-age=7":                 7,
		"Cache-Control: max-age=300|Age: 100":                             200,
		"Cache-Control: max-age=300|Age: 400":                             1,
		"Cache-Control: max-age=0":                                        0,
		"Cache-Control: max-age=-5":                                       0,
		"Cache-Control: max-age=99999999999999999999":                     1<<31 - 1,
		"Cache-Control: s-maxage=300":                                     0,
		"Cache-Control: max-age=300, no-cache":                            0,
		`Cache-Control: max-age=300, no-cache="set-cookie"`:               300,
		"Expires: Mon, 01 Jan 2024 12:02:00 GMT":                          120,
		"Expires: 0":                                                      0,
		"Cache-Control: max-age=5|Expires: Mon, 01 Jan 2024 13:00:00 GMT": 5,
	} {
		if got := responseWith(headers).Lifetime(); got != want*time.Second {
			t.Errorf("%s: got %v, want %ds", headers, got, want)
		}
	}
}

func TestRetryAfter(t *testing.T) {
	for headers, want := range map[string]time.Duration{"Retry-After: 9": 9, "Retry-After: Mon, 01 Jan 2024 12:01:00 GMT": 60, "Retry-After: soon": 0} {
		if got := responseWith(headers).RetryAfter(); got != want*time.Second {
			t.Errorf("%s: got %v", headers, got)
		}
	}
}

func TestADateOfThisSecondIsNoValidator(t *testing.T) {
	const earlier = "Mon, 01 Jan 2024 11:00:00 GMT"
	for headers, want := range map[string]Validators{
		"Last-Modified: Mon, 01 Jan 2024 12:00:00 GMT": {},
		"Last-Modified: " + earlier:                    {LastModified: earlier},
		`ETag: "a"|Last-Modified: ` + earlier:          {ETag: `"a"`},
	} {
		if got := responseWith(headers).Validators(); got != want {
			t.Errorf("%s: got %v", headers, got)
		}
	}
}

func TestBackoffDoublesWithJitter(t *testing.T) {
	for _, c := range []struct {
		failures       int
		interval, most time.Duration
	}{
		{1, time.Minute, time.Second}, {4, time.Minute, 8 * time.Second}, {1000, time.Hour, 2 * time.Minute},
		{1, 100 * time.Millisecond, 100 * time.Millisecond}, {50, 5 * time.Second, 10 * time.Second},
	} {
		seen := map[time.Duration]bool{}
		for range 100 {
			wait := Backoff(c.failures, c.interval)
			if seen[wait] = true; wait < c.most/2 || wait > c.most {
				t.Fatalf("%+v: got %v", c, wait)
			}
		}
		if len(seen) < 50 {
			t.Errorf("%+v: only %d different waits", c, len(seen))
		}
	}
}
