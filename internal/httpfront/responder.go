package httpfront

import (
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/router"
)

const (
	// maxPlainHead is the most of an unfinished request that the fast path
	// holds. It reads it anew as more arrives, so this bounds that work too.
	maxPlainHead = 8 << 10
	// maxPipelinedOutput is where a run of pipelined replies is cut and sent.
	maxPipelinedOutput = 16 << 10
	maxLoansInARow     = 4
)

// step is what a connection needs once its replies are sent.
type step uint8

const (
	stepRead   step = iota // more bytes
	stepAnswer             // another call of respond
	stepClose
	stepLend // net/http, on the terms in session.loan
)

// session is what the fast path knows about a connection.
type session struct {
	peer              netip.Addr
	awaitsProxyHeader bool
	loan              loan
	loansInARow       int
}

// lend sets the terms of a loan. One costs more than net/http's answer does, so
// a connection that needs them all the time is not asked back.
func (s *session) lend(terms loan) step {
	if s.loansInARow++; s.loansInARow > maxLoansInARow {
		terms.size = 0
	}
	s.loan = terms
	return stepLend
}

// responder turns request bytes into reply bytes. It does no I/O and never
// waits. One goroutine owns it.
type responder struct {
	front  *Front
	lane   int
	counts *answer.Tally

	// Refreshed once a batch.
	rules    *answer.Rules
	settings *config.HTTP
	draining bool
	second   int64
	date     []byte

	// Reused by each request.
	head     head
	exchange answer.Exchange
	header   http.Header
	out      []byte
}

func newResponder(front *Front, lane int) *responder {
	return &responder{front: front, lane: lane, counts: front.metrics.requests.NewTally(), header: http.Header{}}
}

func (r *responder) refresh(now time.Time) {
	r.rules, r.settings, r.draining = r.front.pipeline.Rules(), r.front.settings.Load(), r.front.draining.Load()
	if now.Unix() != r.second {
		r.second = now.Unix()
		r.date = now.UTC().AppendFormat(append(r.date[:0], "Date: "...), http.TimeFormat)
	}
}

// respond answers the plain requests at the start of data, and appends the
// replies to r.out.
func (r *responder) respond(s *session, data []byte) (used int, next step) {
	defer func() {
		if cause := recover(); cause != nil {
			r.front.pipeline.ReportPanic(cause)
			r.counts.Add(answer.Failed)
			r.out, next = append(r.out, internalError...), stepClose
		}
	}()
	if s.awaitsProxyHeader {
		var err error
		if s.peer, used, err = readProxyHeader(data, s.peer); err != nil {
			r.front.refuseProxy(s.peer)
			return 0, stepClose
		}
		if s.awaitsProxyHeader = used == 0; s.awaitsProxyHeader {
			return 0, stepRead
		}
	}
	// Nothing keeps these strings: the pipeline copies what it logs.
	text := unsafe.String(unsafe.SliceData(data), len(data))
	for limit := len(r.out) + maxPipelinedOutput; used < len(text); {
		if len(r.out) >= limit {
			return used, stepAnswer
		}
		size := r.head.parse(text[used:])
		if size == 0 {
			return used, r.decline(s, text[used:])
		}
		if !r.decide(s) {
			return used, s.lend(loan{size: size, decision: r.exchange.Pending()})
		}
		used, s.loansInARow = used+size, 0
		closing := r.head.closing || r.draining && used == len(text)
		r.counts.Add(r.exchange.Outcome)
		if r.appendReply(closing); closing {
			return used, stepClose
		}
	}
	return used, stepRead
}

// decline says what becomes of bytes that are no plain request, or not yet.
func (r *responder) decline(s *session, text string) step {
	size, hasBody := frame(text)
	if size == 0 && len(text) < maxPlainHead {
		if _, plain := r.head.parseRequestLine(text); plain || !strings.Contains(text, "\n") {
			return stepRead
		}
	}
	if hasBody {
		size = 0
	}
	return s.lend(loan{size: size})
}

// decide fills in the exchange, unless that would mean waiting.
func (r *responder) decide(s *session) bool {
	h, x := &r.head, &r.exchange
	viewer := r.rules.Proxies.Viewer(answer.Viewer{Addr: s.peer}, h.forwarding)
	x.Reset()
	x.Origin = h.origin
	x.Request = router.Request{
		Client: viewer.Addr, Secure: viewer.Secure, Mode: router.HTTP,
		Host: router.CleanHost(h.host), Method: h.method, URI: h.uri, Lane: r.lane,
	}
	if r.rules.NeedsHeaders(x.Host) {
		h.fill(r.header)
		x.Header = r.header
	}
	return r.rules.TryAnswer(x)
}

func (r *responder) appendReply(closing bool) {
	x := &r.exchange
	out := r.out // a local stays in registers
	out = append(out, "HTTP/1.1 "...)
	if r.head.http10 {
		out[len(out)-2] = '0'
	}
	if x.Status == http.StatusFound {
		out = append(out, "302 Found\r\n"...)
	} else {
		out = append(strconv.AppendInt(out, int64(x.Status), 10), ' ')
		out = append(append(out, http.StatusText(x.Status)...), "\r\n"...)
	}
	out = append(out, r.date...)
	if len(x.Location) > 0 {
		out = append(append(out, "\r\nLocation: "...), x.Location...)
	}
	for _, field := range x.Fields {
		out = append(append(out, "\r\n"...), field.Name...)
		out = append(append(out, ": "...), field.Value...)
	}
	if closing {
		out = append(out, "\r\nConnection: close"...)
	}
	if answer.MayHaveBody(x.Status) {
		out = strconv.AppendInt(append(out, "\r\nContent-Length: "...), int64(len(x.Body)), 10)
	}
	out = append(out, "\r\n\r\n"...)
	if r.head.method != http.MethodHead {
		out = append(out, x.Body...)
	}
	r.out = out
}

// Replies for when no request can be, or could be, looked at.
const (
	internalError = "HTTP/1.1 500 Internal Server Error\r\nCache-Control: no-store\r\n" +
		"Connection: close\r\nContent-Length: 0\r\n\r\n"
	tooManyConnections = "HTTP/1.1 503 Service Unavailable\r\nCache-Control: no-store\r\nRetry-After: 1\r\n" +
		"Connection: close\r\nContent-Length: 21\r\n\r\ntoo many connections\n"
)
