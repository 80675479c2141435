package dnsfront

import (
	"encoding/binary"
	"net/netip"

	"github.com/miekg/dns"
)

const (
	// maxUDPSize fits any IPv6 path without fragments (RFC 9715).
	maxUDPSize = 1232

	familyIPv4 = 1
	familyIPv6 = 2

	optFixedSize = 10 // type, class, TTL and length, which follow the owner
	flagDO       = 0x8000
)

// edns is a query's OPT record. It is read from the wire here because miekg/dns
// pads or cuts a subnet's address, where RFC 7871 asks for FORMERR.
type edns struct {
	present, dnssecOK bool
	version           uint8
	udpSize           uint16
	wantsNSID         bool

	hasSubnet    bool
	subnetFamily uint16
	subnet       netip.Prefix // invalid for family 0

	cookieLength int    // of the option; 0 without one
	cookie       cookie // the server part is zero unless it has our length
}

// parse reads an OPT record, given all of it that follows the owner, and
// reports whether it is well formed. Options of other versions are not read.
func (e *edns) parse(record []byte) bool {
	e.present = true
	e.udpSize = binary.BigEndian.Uint16(record[2:])
	e.version = record[5]
	e.dnssecOK = binary.BigEndian.Uint16(record[6:])&flagDO != 0
	for options := record[optFixedSize:]; len(options) > 0 && e.version == 0; {
		if len(options) < 4 {
			return e.reject()
		}
		code, end := binary.BigEndian.Uint16(options), 4+int(binary.BigEndian.Uint16(options[2:]))
		if end > len(options) || !e.parseOption(code, options[4:end]) {
			return e.reject()
		}
		options = options[end:]
	}
	return true
}

// reject forgets the options, so that an error echoes none of them.
func (e *edns) reject() bool {
	*e = edns{present: true, dnssecOK: e.dnssecOK, udpSize: e.udpSize}
	return false
}

func (e *edns) parseOption(code uint16, data []byte) bool {
	switch code {
	case dns.EDNS0SUBNET:
		return !e.hasSubnet && e.parseSubnet(data)
	case dns.EDNS0COOKIE:
		return e.cookieLength != 0 || e.parseCookie(data) // only the first counts
	case dns.EDNS0NSID:
		e.wantsNSID = true
	}
	return true
}

func (e *edns) parseSubnet(data []byte) bool {
	if len(data) < 4 {
		return false
	}
	source, scope, address := int(data[2]), data[3], data[4:]
	if scope != 0 || len(address) != (source+7)/8 {
		return false
	}
	if spare := source % 8; spare != 0 && address[len(address)-1]<<spare != 0 {
		return false
	}
	var bytes [16]byte
	copy(bytes[:], address)
	e.hasSubnet, e.subnetFamily = true, binary.BigEndian.Uint16(data)
	switch e.subnetFamily {
	case familyIPv4:
		e.subnet = netip.PrefixFrom(netip.AddrFrom4([4]byte(bytes[:])), source)
	case familyIPv6:
		e.subnet = netip.PrefixFrom(netip.AddrFrom16(bytes), source)
	case 0:
		return source == 0 // how older versions of dig opt out
	}
	return e.subnet.IsValid()
}

func (e *edns) parseCookie(data []byte) bool {
	e.cookieLength = len(data)
	switch {
	case len(data) == cookieSize:
		e.cookie = cookie(data)
	case len(data) == clientCookieSize, len(data) >= 16 && len(data) <= 40:
		copy(e.cookie[:], data[:clientCookieSize])
	default:
		return false
	}
	return true
}

// replyLimit is the size of the largest UDP reply that the client gets.
func (e *edns) replyLimit() int {
	return min(max(int(e.udpSize), dns.MinMsgSize), maxUDPSize)
}
