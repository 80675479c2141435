package main

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
)

const (
	zone        = "bench.example"
	serviceHost = "stream." + zone
	dcdnCount   = 8
	// nobody owns the gaps between prefixes, which get the fallback.
	nobody = dcdnCount

	clientCount = 1 << 17
)

// movingPrefix lies outside the map. It is what a replacement of the table changes.
var movingPrefix = netip.MustParsePrefix("203.0.113.0/24")

// world is the map that every server gets, and the clients that ask.
type world struct {
	prefixes [dcdnCount][]netip.Prefix
	clients  []client
}

type client struct {
	addr  netip.Addr
	owner int
}

// targetOf names owners so that one whole label tells them apart.
func targetOf(owner int) string { return labelOf(owner) + ".cdn.test" }

func labelOf(owner int) string { return fmt.Sprintf("cache-%d", owner) }

// lengthOdds has mostly long prefixes and a few short ones, like a routing table.
var lengthOdds = []struct{ bits, percent int }{{24, 52}, {23, 11}, {22, 15}, {21, 6}, {20, 6}, {19, 4}, {18, 2}, {17, 2}, {16, 2}}

// newWorld lays prefixes end to end through public address space, and leaves
// one in ten to nobody.
func newWorld(prefixes int, seed uint64) (*world, error) {
	random := rand.New(rand.NewPCG(seed, 0))
	w := new(world)
	type block struct {
		start, size uint32
		owner       int
	}
	var blocks []block
	for next := uint32(1 << 24); prefixes > 0; {
		bits := drawLength(random)
		b := block{size: 1 << (32 - bits), owner: nobody}
		b.start = (next + b.size - 1) &^ (b.size - 1)
		switch first := b.start >> 24; first {
		case 10, 100, 127, 169, 172, 192, 198, 203: // these hold special ranges
			next = (first + 1) << 24
			continue
		case 224:
			return nil, fmt.Errorf("IPv4 has no room for the last %d prefixes", prefixes)
		}
		if random.IntN(10) > 0 {
			prefixes--
			b.owner = random.IntN(dcdnCount)
			w.prefixes[b.owner] = append(w.prefixes[b.owner], netip.PrefixFrom(addrOf(b.start), bits))
		}
		blocks, next = append(blocks, b), b.start+b.size
	}
	for range clientCount {
		b := blocks[random.IntN(len(blocks))]
		w.clients = append(w.clients, client{addrOf(b.start + random.Uint32N(b.size)), b.owner})
	}
	return w, nil
}

func drawLength(random *rand.Rand) int {
	draw := random.IntN(100)
	for _, odds := range lengthOdds {
		if draw -= odds.percent; draw < 0 {
			return odds.bits
		}
	}
	return 24
}

func addrOf(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)})
}

// coveredClient can be answered only by a server that has loaded the map.
func (w *world) coveredClient() client {
	return w.clients[slices.IndexFunc(w.clients, func(c client) bool { return c.owner != nobody })]
}
