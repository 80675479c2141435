package dnsfront

import (
	"net/netip"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/router"
)

// prefetch warms the routing table for a batch. Between batches the kernel
// pushes a large table out of the cache, and two misses for each query would
// cost more than all its other work. The first query's name stands for all,
// since services mostly share their part of the table.
func (w *batchWorker) prefetch(received int) {
	if received < 2 || w.snapshot == nil || len(w.batch.query(0)) < headerSize {
		return
	}
	var clients [batchSize]netip.Addr
	for i := range received {
		if clients[i] = guessSubnet(w.batch.query(i)); !clients[i].IsValid() {
			clients[i] = w.batch.slots[i].source().Addr()
		}
	}
	key, _ := w.readKey(w.batch.query(0))
	w.table.Prefetch(key, router.DNS, clients[:received])
}

// guessSubnet finds the /24 in the usual IPv4 subnet option. It validates
// nothing, since a wrong guess costs only time.
func guessSubnet(packet []byte) netip.Addr {
	at := headerSize
	for at < len(packet) && packet[at] != 0 {
		at += 1 + int(packet[at])
	}
	const toOptions, optionSize = 1 + 4 + 1 + optFixedSize, 4 + 4 + 3
	for at += toOptions; at+optionSize <= len(packet); at += 4 + int(field(packet, at+2)) {
		if option := packet[at : at+optionSize]; field(option, 0) == dns.EDNS0SUBNET && field(option, 4) == familyIPv4 {
			return netip.AddrFrom4([4]byte{option[8], option[9], option[10]})
		}
	}
	return netip.Addr{}
}
