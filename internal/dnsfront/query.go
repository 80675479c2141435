package dnsfront

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// The header of RFC 1035, section 4.1.1.
const (
	headerSize = 12

	flagsAt       = 2
	questionsAt   = 4
	answersAt     = 6
	authoritiesAt = 8
	additionalsAt = 10

	flagQR     = 0x8000
	maskOpcode = 0x7800
	flagAA     = 0x0400
	flagRD     = 0x0100
)

func field(packet []byte, at int) uint16 { return binary.BigEndian.Uint16(packet[at:]) }

// newReply starts the reply to a packet that has at least a header.
func newReply(packet []byte) *dns.Msg {
	flags := field(packet, flagsAt)
	return &dns.Msg{Compress: true, MsgHdr: dns.MsgHdr{
		Id:               field(packet, 0),
		Response:         true,
		Opcode:           int(flags & maskOpcode >> 11),
		RecursionDesired: flags&flagRD != 0,
	}}
}

// parseQuery copies the question to the reply, reads the OPT record into e, and
// reports whether the packet is well formed. [dns.Msg.Unpack] would accept
// sections that are cut short.
func parseQuery(packet []byte, reply *dns.Msg, e *edns) bool {
	offset, questions := headerSize, field(packet, questionsAt)
	for range questions {
		name, next, err := dns.UnpackDomainName(packet, offset)
		if offset = next + 4; err != nil || offset > len(packet) {
			return false
		}
		if questions == 1 {
			reply.Question = []dns.Question{{Name: name, Qtype: field(packet, next), Qclass: field(packet, next+2)}}
		}
	}
	firstAdditional := int(field(packet, answersAt)) + int(field(packet, authoritiesAt))
	for i := range firstAdditional + int(field(packet, additionalsAt)) {
		owner, start, err := dns.UnpackDomainName(packet, offset)
		if err != nil || start+optFixedSize > len(packet) {
			return false
		}
		if offset = start + optFixedSize + int(field(packet, start+optFixedSize-2)); offset > len(packet) {
			return false
		}
		switch field(packet, start) {
		case dns.TypeOPT:
			if e.present || !e.parse(packet[start:offset]) || owner != "." || i < firstAdditional {
				return e.reject()
			}
		case dns.TypeTSIG:
			return false // what a server without TSIG says; we hold no keys
		}
	}
	return offset == len(packet) && questions <= 1
}
