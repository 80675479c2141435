package dnsfront

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/router"
)

// responder turns queries into replies for one UDP worker or one connection.
type responder struct {
	server  *Server
	lane    int
	counts  *counters
	stream  bool     // TCP, which is neither truncated nor rate-limited
	limiter *limiter // nil on a stream

	// snapshot and now are set by begin, once for a batch of queries.
	*snapshot
	now time.Time

	exchange
	key [maxFastName]byte // backs the name on the fast path
}

// exchange is the state of one query. It is wiped for the next.
type exchange struct {
	source      netip.AddrPort
	edns        edns
	validCookie bool

	// What the fast path has done before it hands a query on, and must not be done twice.
	charged, routed bool

	verdict  verdict
	viewer   viewer
	request  router.Request
	decision router.Decision
}

// deferredReply produces a reply that has to wait for a dCDN. The caller must
// run it, once, in a goroutine of its own.
type deferredReply func() []byte

// newUDPResponder makes the responder for one of the workers of an address.
func (s *Server) newUDPResponder(workers int) *responder {
	return &responder{server: s, lane: int(s.lanes.Add(1)), counts: s.metrics.addWorker(), limiter: newLimiter(workers)}
}

func (r *responder) begin() {
	r.snapshot, r.now = r.server.current.Load(), time.Now()
}

// respond returns the reply, or else a way to get it later, or neither. It
// builds the reply in buffer if it fits, and keeps neither buffer nor packet.
func (r *responder) respond(buffer, packet []byte, source netip.AddrPort) (reply []byte, later deferredReply) {
	if r.snapshot == nil || len(packet) < headerSize || field(packet, flagsAt)&flagQR != 0 {
		r.count(outcomeIgnored)
		return nil, nil
	}
	defer r.recoverWithFailure(packet, &reply)
	r.exchange = exchange{source: source}
	if reply = r.respondFast(buffer[:0], packet); reply != nil {
		return reply, nil
	}
	if r.verdict == verdictDrop {
		r.count(outcomeDropped)
		return nil, nil
	}
	return r.respondInFull(buffer, packet)
}

func (r *responder) count(o outcome) { r.counts.outcomes[o].Add(1) }

// recoverWithFailure must be deferred. It turns a panic into SERVFAIL.
func (r *responder) recoverWithFailure(packet []byte, reply *[]byte) {
	if cause := recover(); cause != nil {
		*reply = r.fail(packet, zap.Any("panic", cause))
	}
}

func (r *responder) fail(packet []byte, cause zap.Field) []byte {
	r.server.metrics.panics.Inc()
	r.count(outcomeFailed)
	r.server.log.Error("panic while answering a DNS query", cause, zap.Stack("stack"))
	reply, e := newReply(packet), edns{}
	parseQuery(packet, reply, &e)
	if e.present {
		reply.SetEdns0(maxUDPSize, e.dnssecOK)
	}
	reply.Rcode = dns.RcodeServerFailure
	packed, _ := reply.Pack() // nil, and so no reply, on an error
	return packed
}

func (r *responder) checkCookie() {
	if r.edns.cookieLength == 0 {
		return
	}
	r.validCookie = r.edns.cookie.refresh(r.secrets, r.source.Addr(), r.now)
}

// withinRate charges the response to its source, once for a query. It comes
// before routing, so that a withheld answer does not count as a delegation.
func (r *responder) withinRate(m match, qtype uint16) bool {
	if !r.charged && !r.stream && !r.validCookie && r.rateLimit.appliesTo(r.source.Addr()) {
		r.verdict = r.limiter.charge(&r.rateLimit, r.source.Addr(), m.responseID(qtype), r.now)
	}
	r.charged = true
	return r.verdict == verdictSend
}
