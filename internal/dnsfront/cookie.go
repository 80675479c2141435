package dnsfront

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"strings"
	"time"

	"github.com/dchest/siphash"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
)

// The layout and lifetimes of RFC 9018, section 4. Times are in seconds.
const (
	clientCookieSize = 8
	cookieVersionAt  = 8
	cookieTimeAt     = 12
	cookieHashAt     = 16
	cookieSize       = 24
	cookieVersion    = 1

	cookieLifetime = 3600
	cookieRenewal  = 1800
	cookieSkew     = 300

	maxSecretFile = 4 << 10
	maxSecrets    = 4
)

// cookie is a client cookie and the server cookie that follows it.
type cookie [cookieSize]byte

// cookieSecret is a SipHash key.
type cookieSecret [16]byte

func randomSecret() (secret cookieSecret) {
	rand.Read(secret[:])
	return secret
}

// readSecrets reads one secret from each line. No message quotes the file.
func readSecrets(path string, report *diag.Report) []cookieSecret {
	data, err := textfile.Read(path, maxSecretFile)
	if err != nil {
		report.Add(err)
		return nil
	}
	var secrets []cookieSecret
	for i, line := range strings.Split(unixLines(data), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		var secret cookieSecret
		decoded, err := hex.DecodeString(line)
		if err != nil || len(decoded) != len(secret) {
			report.Errorf("%s:%d: a cookie secret is 32 hexadecimal digits; `openssl rand -hex 16` makes one", path, i+1)
		}
		copy(secret[:], decoded)
		secrets = append(secrets, secret)
	}
	if len(secrets) == 0 || len(secrets) > maxSecrets {
		report.Errorf("%s: holds %d cookie secrets; write 1 to %d, one to a line", path, len(secrets), maxSecrets)
	}
	return secrets
}

func (s *cookieSecret) hash(c *cookie, client netip.Addr) uint64 {
	var buffer [cookieHashAt + 16]byte
	input := appendAddr(append(buffer[:0], c[:cookieHashAt]...), client)
	return siphash.Hash(binary.LittleEndian.Uint64(s[:]), binary.LittleEndian.Uint64(s[8:]), input)
}

// refresh reports whether the server cookie is valid for this client, and
// leaves in c the cookie to send back.
func (c *cookie) refresh(secrets []cookieSecret, client netip.Addr, now time.Time) (valid bool) {
	seconds := uint32(now.Unix())
	age := int32(seconds - binary.BigEndian.Uint32(c[cookieTimeAt:])) // serial number arithmetic
	if c[cookieVersionAt] == cookieVersion && age >= -cookieSkew && age <= cookieLifetime {
		for i := 0; i < len(secrets) && !valid; i++ {
			valid = secrets[i].hash(c, client) == binary.LittleEndian.Uint64(c[cookieHashAt:])
			if valid && i == 0 && age <= cookieRenewal {
				return true
			}
		}
	}
	binary.BigEndian.PutUint32(c[cookieVersionAt:], cookieVersion<<24)
	binary.BigEndian.PutUint32(c[cookieTimeAt:], seconds)
	binary.LittleEndian.PutUint64(c[cookieHashAt:], secrets[0].hash(c, client))
	return valid
}

// appendAddr appends the 4 or 16 bytes of an address.
func appendAddr(dst []byte, addr netip.Addr) []byte {
	bytes := addr.As16()
	if addr.Is4() {
		return append(dst, bytes[12:]...)
	}
	return append(dst, bytes[:]...)
}
