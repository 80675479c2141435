package router

import (
	"encoding/binary"
	"net/netip"
	"runtime"
)

// Prefetch brings what [Table.Route] needs for these clients of a host into the
// processor's cache. It changes nothing and is never required. A server that
// receives requests in batches can call it first, so that the batch waits for
// memory once instead of once for each request.
func (t *Table) Prefetch(host string, mode Mode, clients []netip.Addr) {
	site := t.hosts.find(host)
	if site == nil {
		return
	}
	profile, _ := t.policies[site.policy].profileFor(&Request{Mode: mode, URI: "/"})
	blocks := profile.index.blocks
	if blocks == nil {
		return
	}
	// No lookup depends on another, so the processor overlaps their misses.
	var classes uint32
	for _, client := range clients {
		if client.Is4() {
			octets := client.As4()
			classes += blocks.find(binary.BigEndian.Uint32(octets[:])).class
		}
	}
	runtime.KeepAlive(classes) // or the compiler would drop the loads
}
