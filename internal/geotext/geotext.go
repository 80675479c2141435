// Package geotext reads prefixes, AS numbers and ISO 3166 codes as partners,
// geofeeds and databases spell them.
package geotext

import (
	"net/netip"
	"strconv"
	"strings"
)

// Guess says what had to be assumed to read a prefix. It completes a sentence
// that starts with the prefix.
type Guess string

// The guesses.
const (
	Exact       Guess = ""
	BareAddress Guess = "has no prefix length"
	HostBits    Guess = "has host bits set"
	Shortened   Guess = "is a shortened address"
	Mapped      Guess = "is IPv4 in IPv6 form"
)

// Canonical clears the host bits and turns an IPv4-mapped prefix into IPv4.
func Canonical(prefix netip.Prefix) netip.Prefix {
	if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
		return netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix
}

// ParsePrefix returns a canonical prefix. It keeps no reference to text and
// does not allocate for a regular prefix.
func ParsePrefix(text string) (prefix netip.Prefix, guess Guess, ok bool) {
	if prefix, guess = parseLoosely(text); !prefix.IsValid() {
		return netip.Prefix{}, Exact, false
	}
	canonical := Canonical(prefix)
	switch {
	case canonical.Addr().Is4() != prefix.Addr().Is4():
		guess = Mapped
	case canonical != prefix:
		guess = HostBits
	}
	return canonical, guess, true
}

func parseLoosely(text string) (netip.Prefix, Guess) {
	address, length, hasLength := strings.Cut(text, "/")
	if !hasLength {
		addr, err := netip.ParseAddr(text)
		if err != nil || addr.Zone() != "" {
			return netip.Prefix{}, Exact
		}
		return netip.PrefixFrom(addr, addr.BitLen()), BareAddress
	}
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return prefix, Exact
	}
	address, guess := strings.TrimSpace(address), Shortened
	switch dots := strings.Count(address, "."); {
	case strings.Contains(address, ":") && !strings.Contains(address, "::") && strings.Count(address, ":") < 7:
		address += "::"
	case !strings.Contains(address, ":") && dots < 3:
		address += strings.Repeat(".0", 3-dots)
	default:
		guess = Exact
	}
	prefix, _ := netip.ParsePrefix(address + "/" + strings.TrimSpace(length)) // the zero Prefix says that it failed
	return prefix, guess
}

// ParseASN reads "as64496", "AS 64496" or "64496".
func ParseASN(text string) (asn uint32, ok bool) {
	if len(text) > 2 && strings.EqualFold(text[:2], "as") {
		text = strings.TrimSpace(text[2:])
	}
	if text == "" {
		return 0, false
	}
	number, err := strconv.ParseUint(text, 10, 32)
	return uint32(number), err == nil
}

// FormatASN spells an AS number as RFC 8006 does.
func FormatASN(asn uint32) string { return "as" + strconv.FormatUint(uint64(asn), 10) }

// ParseCountry returns a two-letter code in lower case.
func ParseCountry(text string) (code string, ok bool) {
	if len(text) != 2 || !isLetter(text[0]) || !isLetter(text[1]) {
		return "", false
	}
	return string([]byte{text[0] | 0x20, text[1] | 0x20}), true
}

// ParseSubdivision returns a code such as "gb-eng". Text without a country
// part is taken to be in country, unless that is empty.
func ParseSubdivision(text, country string) (code string, ok bool) {
	if head, tail, found := strings.Cut(text, "-"); found {
		country, _ = ParseCountry(head)
		text = tail
	}
	if country == "" || text == "" || len(text) > 3 {
		return "", false
	}
	for _, c := range []byte(text) {
		if !isLetter(c) && (c < '0' || c > '9') {
			return "", false
		}
	}
	return country + "-" + strings.ToLower(text), true
}

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }
