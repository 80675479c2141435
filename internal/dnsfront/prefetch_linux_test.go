package dnsfront

import (
	"net/netip"
	"testing"

	"github.com/miekg/dns"
)

func TestGuessSubnet(t *testing.T) {
	cookie := rawOption(dns.EDNS0COOKIE, []byte("12345678")...)
	network := netip.MustParseAddr("198.51.100.0")
	for query, want := range map[*dns.Msg]netip.Addr{
		question("video.ucdn.example A 198.51.100.0/24"):         network,
		question("video.ucdn.example A 198.51.100.7/32", cookie): network,
		question("video.ucdn.example A 2001:db8::/56"):           {},
		question("video.ucdn.example A"):                         {},
	} {
		if got := guessSubnet(pack(t, query)); got != want {
			t.Errorf("guessed %v, want %v, for\n%v", got, want, query)
		}
	}
}

// FuzzGuessSubnet guards code that sees packets before any check, and outside
// the recovery from panics.
func FuzzGuessSubnet(f *testing.F) {
	for _, packet := range seeds(f) {
		f.Add(packet)
		f.Add(packet[:len(packet)-1])
	}
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, packet []byte) {
		if guess := guessSubnet(packet); guess.Is6() || guess.IsValid() && guess.As4()[3] != 0 {
			t.Errorf("guessed %v, which is no /24", guess)
		}
	})
}
