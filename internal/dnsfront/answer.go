package dnsfront

import (
	"bytes"
	"encoding/hex"
	"slices"

	"github.com/miekg/dns"
)

// answer is a reply in the making, on the path that handles every query.
type answer struct {
	*responder
	reply    *dns.Msg
	question dns.Question
	key      string
	found    match
	outcome  outcome
	scope    uint8
}

func (r *responder) respondInFull(buffer, packet []byte) ([]byte, deferredReply) {
	a := &answer{responder: r, reply: newReply(packet), outcome: outcomeAnswered}
	a.examine(packet)
	switch {
	case a.outcome != outcomeAnswered && !r.stream && isChatty(r.source.Port()):
		r.count(outcomeIgnored)
		return nil, nil
	case r.withinRate(a.found, a.question.Qtype):
		if waits := a.resolve(); waits {
			return nil, a.deferred(bytes.Clone(packet))
		}
	case r.verdict == verdictSlip:
		a.slip()
	default:
		r.count(outcomeDropped)
		return nil, nil
	}
	return a.finish(buffer), nil
}

// isChatty knows the services that reply to any datagram. One forged packet
// would set off an endless exchange of errors with them.
func isChatty(port uint16) bool {
	const echo, daytime, quote, chargen, clock = 7, 13, 17, 19, 37
	return port == echo || port == daytime || port == quote || port == chargen || port == clock
}

// examine looks the question up in the zones, or settles the reply without them.
func (a *answer) examine(packet []byte) {
	a.edns = edns{}
	wellFormed := parseQuery(packet, a.reply, &a.edns)
	a.checkCookie()
	switch {
	case a.edns.version != 0:
		a.reject(dns.RcodeBadVers, outcomeUnsupported)
	case a.reply.Opcode != dns.OpcodeQuery:
		a.reject(dns.RcodeNotImplemented, outcomeUnsupported)
	case !wellFormed, len(a.reply.Question) == 0 && a.edns.cookieLength == 0:
		a.reject(dns.RcodeFormatError, outcomeMalformed)
	case len(a.reply.Question) == 1:
		a.question = a.reply.Question[0]
		a.key = keyOf(a.question.Name)
		a.examineQuestion()
	case a.edns.cookieLength > clientCookieSize && !a.validCookie:
		a.reply.Rcode = dns.RcodeBadCookie // a query for a cookie alone: RFC 7873, section 5.4
	}
}

func (a *answer) examineQuestion() {
	switch q := a.question; {
	case q.Qtype == dns.TypeOPT || q.Qtype == dns.TypeTSIG:
		a.reject(dns.RcodeFormatError, outcomeMalformed)
	case q.Qtype == dns.TypeMAILA || q.Qtype == dns.TypeMAILB || q.Qtype == dns.TypeTKEY:
		a.reject(dns.RcodeNotImplemented, outcomeUnsupported)
	case q.Qclass == dns.ClassCHAOS && q.Qtype == dns.TypeTXT && a.nsid != "" && (a.key == "id.server" || a.key == "hostname.bind"):
		a.reply.Authoritative = true // RFC 4892
		a.reply.Answer = []dns.RR{&dns.RFC3597{
			Hdr:   dns.RR_Header{Name: q.Name, Rrtype: dns.TypeTXT, Class: dns.ClassCHAOS},
			Rdata: hex.EncodeToString(append([]byte{byte(len(a.nsid))}, a.nsid...)),
		}}
	case q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR:
		a.reject(dns.RcodeRefused, outcomeRefused)
	default:
		if a.found = a.findType(a.key); a.found.kind == matchOutside {
			a.reject(dns.RcodeRefused, outcomeRefused)
		}
	}
}

func (a *answer) reject(rcode int, o outcome) { a.reply.Rcode, a.outcome = rcode, o }

// resolve fills the sections, or reports that a dCDN has to be asked first.
func (a *answer) resolve() (waits bool) {
	switch a.found.kind {
	case matchOutside:
		return false
	case matchRouted:
		return a.resolveService()
	default:
		a.resolveStatic()
		return false
	}
}

// slip sends a real client, whose address a flood has borrowed, a short reply
// that makes it try again in a way that cannot be forged.
func (a *answer) slip() {
	a.outcome, a.reply.Answer = outcomeSlipped, nil
	switch {
	case a.reply.Rcode != dns.RcodeSuccess: // an error is as short already
	case a.edns.cookieLength != 0:
		a.reply.Rcode = dns.RcodeBadCookie
	default:
		a.reply.Truncated = true
	}
}

// finish packs the reply and counts it. One that is too long loses first the
// addresses that it can do without, then all records (RFC 2181, section 9).
func (a *answer) finish(buffer []byte) []byte {
	limit := a.edns.replyLimit()
	if a.stream {
		limit = dns.MaxMsgSize
	}
	opt := a.opt()
	a.reply.Extra = slices.Concat(a.reply.Extra, opt)
	packed := a.pack(buffer)
	if len(packed) > limit && len(a.reply.Ns) == 0 {
		a.reply.Extra = opt
		packed = a.pack(buffer)
	}
	if len(packed) > limit {
		a.reply.Answer, a.reply.Ns, a.reply.Extra, a.reply.Truncated = nil, nil, opt, true
		packed = a.pack(buffer)
	}
	a.count(a.outcome)
	return packed
}

func (a *answer) pack(buffer []byte) []byte {
	packed, err := a.reply.PackBuffer(buffer[:cap(buffer)])
	if err != nil {
		panic(err) // every record was checked on its way in
	}
	return packed
}

// opt returns the reply's OPT record, if the query had one.
func (a *answer) opt() []dns.RR {
	e := &a.edns
	if !e.present {
		return nil
	}
	opt := &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT}}
	opt.SetUDPSize(maxUDPSize)
	opt.SetDo(e.dnssecOK)
	if e.hasSubnet {
		opt.Option = append(opt.Option, &dns.EDNS0_SUBNET{
			Code: dns.EDNS0SUBNET, Family: e.subnetFamily, Address: e.subnet.Addr().AsSlice(),
			SourceNetmask: uint8(max(e.subnet.Bits(), 0)), SourceScope: a.scope,
		})
	}
	if e.cookieLength != 0 {
		opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: hex.EncodeToString(e.cookie[:])})
	}
	if e.wantsNSID && a.nsid != "" && a.outcome != outcomeSlipped {
		opt.Option = append(opt.Option, &dns.EDNS0_NSID{Code: dns.EDNS0NSID, Nsid: hex.EncodeToString([]byte(a.nsid))})
	}
	return []dns.RR{opt}
}
