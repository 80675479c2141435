package fetch

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
)

// These addresses are only judged. Nothing here opens a socket.
func TestGuardCheck(t *testing.T) {
	for kind, addresses := range map[string]string{
		"":           "192.0.2.1 203.0.113.9 172.32.0.1 100.128.0.1 2001:db8::1 ::ffff:198.51.100.1 64:ff9b::c000:201 2002:c000:201::1",
		"loopback":   "127.0.0.1 127.255.0.9 ::1 ::ffff:127.0.0.1 64:ff9b::7f00:1 2002:7f00:1::",
		"private":    "10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 fc00::1 fd12::1 ::ffff:10.0.0.1 64:ff9b::a00:1",
		"link-local": "169.254.0.1 fe80::1 fe80::1%eth0 ::ffff:169.254.0.1",
		"reserved":   "0.0.0.0 0.1.2.3 :: 100.64.0.1 192.0.0.8 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 ff02::1 fec0::1 ::127.0.0.1 2001::1 64:ff9b:1::1",
	} {
		for address := range strings.FieldsSeq(addresses) {
			err := Guard(nil).Check(netip.MustParseAddr(address))
			if kind == "" && err != nil || kind != "" && (!errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), kind)) {
				t.Errorf("%s: got %v, want kind %q", address, err, kind)
			}
		}
	}
	if Guard(nil).Check(netip.Addr{}) == nil {
		t.Error("the zero address passed")
	}
}

func TestGuardAllowsOnlyWhatIsListed(t *testing.T) {
	guard := Guard{netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("fe80::/64")}
	for address, want := range map[string]bool{"10.1.2.3": true, "::ffff:10.1.2.3": true, "fe80::1%eth0": true, "10.2.0.1": false, "127.0.0.1": false} {
		if err := guard.Check(netip.MustParseAddr(address)); (err == nil) != want {
			t.Errorf("%s: got %v", address, err)
		}
	}
}
