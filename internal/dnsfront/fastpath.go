package dnsfront

import (
	"encoding/binary"
	"unsafe"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/router"
)

// maxFastName bounds the question's name on the wire, so that a reply with the
// longest target, a subnet and a cookie fits 512 bytes and is never truncated.
const maxFastName = dns.MinMsgSize - headerSize - 4 - (12 + 255) - (1 + optFixedSize) - (8 + 16) - (4 + cookieSize)

// respondFast answers the usual query for a service, in place and without
// allocating. It returns nil for anything else, which respondInFull then
// answers. FuzzPathsAgree holds the two to the same replies.
func (r *responder) respondFast(dst, packet []byte) []byte {
	const oneQuestion, andOneAdditional = 1 << 48, 1
	sections := binary.BigEndian.Uint64(packet[questionsAt:])
	flags := field(packet, flagsAt)
	if flags&maskOpcode != 0 || sections&^andOneAdditional != oneQuestion {
		return nil
	}
	key, end := r.readKey(packet)
	if end += 4; key == "" || end > len(packet) {
		return nil
	}
	qtype := field(packet, end-4)
	if field(packet, end-2) != dns.ClassINET || !isDataType(qtype) {
		return nil
	}
	if !r.readOPT(packet[end:], sections&andOneAdditional != 0) {
		return nil
	}
	found := r.find(key)
	if found.kind != matchRouted || len(found.node.records) > 0 {
		return nil
	}
	r.checkCookie()
	if !r.withinRate(found, qtype) {
		return nil
	}
	r.route(key, qtype, false)
	d := &r.decision
	if d.Recursive || !r.targetAnswers(qtype) {
		return nil
	}

	dst = append(dst, packet[:end]...)
	binary.BigEndian.PutUint16(dst[flagsAt:], flagQR|flagAA|flags&flagRD)
	dst[answersAt+1] = 1
	dst = appendTarget(dst, d.Target, qtype, d.TTL)
	if r.edns.present {
		dst = r.edns.appendOPT(dst, r.viewer.scope(d.Scope))
	}
	r.count(r.routedOutcome())
	return dst
}

// readKey does what keyOf does, for a name without pointers or unusual bytes.
// The key is valid until the next query. It is "" for any other name.
func (r *responder) readKey(packet []byte) (key string, end int) {
	name := packet[headerSize:min(len(packet), headerSize+maxFastName)]
	at := 0
	for at < len(name) && name[at] != 0 {
		next := at + 1 + int(name[at])
		if name[at] > 63 || next >= len(name) {
			return "", 0
		}
		label := r.key[at:next]
		for i, c := range name[at+1 : next] {
			if label[i] = keyBytes[c]; label[i] == 0 {
				return "", 0
			}
		}
		label[len(label)-1] = '.'
		at = next
	}
	return unsafe.String(&r.key[0], max(at-1, 0)), headerSize + at + 1
}

// readOPT reports whether rest, which follows the question, is just what the
// header announces: nothing, or an OPT record that needs no special reply.
func (r *responder) readOPT(rest []byte, announced bool) bool {
	if !announced {
		return len(rest) == 0
	}
	const dataAt = 1 + optFixedSize
	return len(rest) >= dataAt && rest[0] == 0 && field(rest, 1) == dns.TypeOPT &&
		int(field(rest, dataAt-2)) == len(rest)-dataAt &&
		r.edns.parse(rest[1:]) && r.edns.version == 0 && (!r.edns.wantsNSID || r.nsid == "")
}

func appendTarget(dst []byte, target *router.Target, qtype uint16, ttl uint32) []byte {
	const pointerToQuestion = 0xc000 | headerSize
	size := target.Addr.BitLen() / 8
	if size == 0 {
		qtype, size = dns.TypeCNAME, len(target.Wire)
	}
	dst = binary.BigEndian.AppendUint32(dst, pointerToQuestion<<16|uint32(qtype))
	dst = binary.BigEndian.AppendUint64(dst, dns.ClassINET<<48|uint64(ttl)<<16|uint64(size))
	if target.Addr.IsValid() {
		return appendAddr(dst, target.Addr)
	}
	return append(dst, target.Wire...)
}

func (e *edns) appendOPT(dst []byte, scope uint8) []byte {
	var flags byte
	if e.dnssecOK {
		flags = flagDO >> 8
	}
	dst = append(dst, 0, 0, byte(dns.TypeOPT), maxUDPSize>>8, maxUDPSize&0xff, 0, 0, flags, 0, 0, 0)
	start := len(dst)
	if e.hasSubnet {
		source := max(e.subnet.Bits(), 0)
		size := (source + 7) / 8
		dst = append(dst, 0, dns.EDNS0SUBNET, 0, byte(4+size), 0, byte(e.subnetFamily), byte(source), scope)
		dst = appendAddr(dst, e.subnet.Addr())[:len(dst)+size]
	}
	if e.cookieLength != 0 {
		dst = append(append(dst, 0, dns.EDNS0COOKIE, 0, cookieSize), e.cookie[:]...)
	}
	dst[start-1] = byte(len(dst) - start)
	return dst
}
