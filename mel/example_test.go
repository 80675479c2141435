package mel_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/ucdn/ucdn/mel"
)

func Example() {
	program, err := mel.Compile(`ep.country == 'US' and not ep.ipv4addr ipmatch '192.0.2.0/25'`)
	if err != nil {
		log.Fatal(err)
	}
	for _, client := range []string{"192.0.2.1", "192.0.2.200"} {
		matches, err := program.Match(&mel.Env{Client: netip.MustParseAddr(client), Country: "us"})
		fmt.Println(client, matches, err)
	}
	// Output:
	// 192.0.2.1 false <nil>
	// 192.0.2.200 true <nil>
}
