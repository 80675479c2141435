package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/idna"

	"github.com/ucdn/ucdn/internal/textfile"
)

// Path names a file that is read. The loader resolves it against the config's
// folder, and the daemon reloads when the file changes.
type Path string

// Dir is resolved like a Path, but names a folder or an output file, and is not watched.
type Dir string

// Secret returns the token that the file holds, or "" for an empty Path.
func (p Path) Secret() (string, error) {
	const maxSecretSize = 64 << 10
	if p == "" {
		return "", nil
	}
	content, err := textfile.Read(string(p), maxSecretSize)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(string(content))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", fmt.Errorf("%s: expected one line of printable ASCII, the token", p)
	}
	return token, nil
}

// Host is a DNS name in lower case, in A-labels and without its final dot. It
// may start with "*.".
type Host string

var hostPattern = regexp.MustCompile(`^(\*\.)?([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}$`)

// UnmarshalText normalises and checks a name.
func (h *Host) UnmarshalText(text []byte) error {
	const maxNameLength = 253
	name, err := idna.ToASCII(strings.ToLower(strings.TrimSuffix(string(text), ".")))
	if err != nil || len(name) > maxNameLength || !hostPattern.MatchString(name) {
		return fmt.Errorf("%q is not a host name such as video.example.com (no scheme, port or path)", text)
	}
	*h = Host(name)
	return nil
}

// Address is where a server listens: "host:port", ":port" or "unix:PATH".
type Address string

// UnixPath returns the path of a Unix socket's address.
func (a Address) UnixPath() (string, bool) { return strings.CutPrefix(string(a), "unix:") }

// UnmarshalText checks an address. A bare port stands for ":port".
func (a *Address) UnmarshalText(text []byte) error {
	*a = Address(text)
	if path, ok := a.UnixPath(); ok {
		if path == "" {
			return errors.New("unix: needs the path of a socket")
		}
		return nil
	}
	if _, err := strconv.ParseUint(string(text), 10, 16); err == nil {
		*a = ":" + *a
	}
	host, port, err := net.SplitHostPort(string(*a))
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
		*a = Address(net.JoinHostPort(host, port))
	}
	if err == nil && host != "" {
		_, err = netip.ParseAddr(host)
	}
	if err != nil {
		return fmt.Errorf(`%q is not an address such as ":53", "127.0.0.1:8081" or "[::1]:80"`, text)
	}
	return nil
}

// parseNetwork reads a CIDR prefix or a bare address.
func parseNetwork(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is not an address or a prefix such as 10.0.0.0/8", text)
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix.Masked(), nil
}
