package fetch

import (
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Validators let a server answer 304 in place of an unchanged document.
type Validators struct {
	ETag         string `json:"etag,omitempty"`
	LastModified string `json:"last-modified,omitempty"`
}

// Validators returns what identifies this version of the document.
func (r *Response) Validators() Validators {
	if etag := r.Header.Get("ETag"); etag != "" {
		return Validators{ETag: etag}
	}
	// Dates count whole seconds, so a second change within one would stay hidden for ever.
	modified, modifiedErr := http.ParseTime(r.Header.Get("Last-Modified"))
	date, dateErr := http.ParseTime(r.Header.Get("Date"))
	if modifiedErr != nil || dateErr != nil || date.Sub(modified) <= time.Second {
		return Validators{}
	}
	return Validators{LastModified: r.Header.Get("Last-Modified")}
}

// Lifetime returns how long the server lets the answer be reused, or 0 if it
// does not say or allows no reuse. What shared caches are told does not count.
func (r *Response) Lifetime() time.Duration {
	maxAge, stated := time.Duration(0), false
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(r.Header.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); name {
		case "no-store", "no-cache":
			if value == "" {
				return 0
			}
		case "max-age":
			maxAge, stated = seconds(value), true
		}
	}
	if !stated {
		maxAge = r.until(r.Header.Get("Expires"))
	}
	if maxAge <= 0 {
		return 0
	}
	return max(maxAge-r.Age(), time.Second)
}

// Age returns how long caches on the way have held the answer.
func (r *Response) Age() time.Duration { return seconds(r.Header.Get("Age")) }

// RetryAfter returns how long the server asks us to stay away, or 0.
func (r *Response) RetryAfter() time.Duration {
	value := r.Header.Get("Retry-After")
	return max(seconds(value), r.until(value))
}

// until measures a date by the server's own clock, which may differ from ours.
func (r *Response) until(date string) time.Duration {
	then, err := http.ParseTime(date)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(r.Header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(then.Sub(now), 0)
}

func seconds(text string) time.Duration {
	count, _ := strconv.ParseUint(strings.Trim(text, `" `), 10, 31) // 0 if malformed, the largest if too large
	return time.Duration(count) * time.Second
}

// Backoff returns the wait after the given number of failures in a row, for a
// document that is otherwise fetched once per interval. It doubles from a second
// to at most two intervals or two minutes, less a random part of up to half, so
// that routers that failed together do not return together.
func Backoff(failures int, interval time.Duration) time.Duration {
	const longest = 2 * time.Minute
	wait := min(min(time.Second, interval)<<min(max(failures-1, 0), 16), 2*interval, longest)
	return wait - rand.N(wait/2+1)
}
