package footprint

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/oschwald/maxminddb-golang/v2"
)

// maxVisitsPerNode allows for files that share equal subtrees. In a damaged
// one, branches can rejoin into 2^128 networks.
const maxVisitsPerNode = 64

// treeWalk visits the search tree of a MaxMind DB in address order. The
// library's own iterator cannot be stopped while it passes over aliases of the
// IPv4 subtree, which in a damaged file can take for ever.
type treeWalk struct {
	reader            *maxminddb.Reader
	data              []byte
	nodes, nodeBytes  uint64
	ipv4Root, budget  uint64
	networks, regions atlasBuilder
	records           map[uint32]recordIDs // by pointer: many networks share a record
}

type recordIDs struct{ network, region uint32 }

func newTreeWalk(reader *maxminddb.Reader, data []byte) *treeWalk {
	nodes := uint64(reader.Metadata.NodeCount)
	return &treeWalk{
		reader: reader, data: data, nodes: nodes, nodeBytes: uint64(reader.Metadata.RecordSize) / 4,
		budget: nodes * maxVisitsPerNode, networks: newAtlasBuilder(), regions: newAtlasBuilder(),
		records: map[uint32]recordIDs{uint32(nodes): {}}, // this pointer means no data
	}
}

func (w *treeWalk) run() error {
	if w.nodeBytes < 6 || w.nodeBytes > 8 || w.nodes > uint64(len(w.data))/w.nodeBytes {
		return errors.New("its metadata does not describe a search tree")
	}
	const ipv4Depth = 96 // a tree for both families keeps IPv4 at ::/96
	hasIPv6 := w.reader.Metadata.IPVersion == 6
	for depth := 0; hasIPv6 && depth < ipv4Depth && w.ipv4Root < w.nodes; depth++ {
		w.ipv4Root, _ = w.branches(w.ipv4Root)
	}
	if err := w.visit(w.ipv4Root, Addr6{}, ipv4Depth, true); err != nil || !hasIPv6 {
		return err
	}
	return w.visit(0, Addr6{}, 0, false)
}

func (w *treeWalk) visit(pointer uint64, start Addr6, depth int, ipv4 bool) error {
	switch {
	case pointer >= w.nodes:
		return w.mark(pointer, start, ipv4)
	case pointer == w.ipv4Root && !ipv4:
		return w.mark(w.nodes, start, ipv4)
	case depth == 128 || w.budget == 0:
		return errors.New("its search tree does not end")
	}
	w.budget--
	left, right := w.branches(pointer)
	if err := w.visit(left, start, depth+1, ipv4); err != nil {
		return err
	}
	start, _ = after6(start, depth+1)
	return w.visit(right, start, depth+1, ipv4)
}

// branches reads a node: two pointers of 24, 28 or 32 bits.
func (w *treeWalk) branches(node uint64) (left, right uint64) {
	b := w.data[node*w.nodeBytes:][:w.nodeBytes]
	first, last := uint64(binary.BigEndian.Uint32(b)), uint64(binary.BigEndian.Uint32(b[len(b)-4:]))
	switch len(b) {
	case 6:
		return first >> 8, last & 0xff_ffff
	case 7: // the middle byte holds the top four bits of each
		return first&0xf0<<20 | first>>8, last & 0xfff_ffff
	}
	return first, last
}

func (w *treeWalk) mark(pointer uint64, start Addr6, ipv4 bool) error {
	ids, ok := w.records[uint32(pointer)]
	if !ok {
		var err error
		if ids, err = w.decode(pointer); err != nil {
			return err
		}
		w.records[uint32(pointer)] = ids
	}
	if ipv4 {
		w.networks.v4.mark(uint32(start.Lo), ids.network)
		w.regions.v4.mark(uint32(start.Lo), ids.region)
	} else {
		w.networks.v6.mark(start, ids.network)
		w.regions.v6.mark(start, ids.region)
	}
	return nil
}

func (w *treeWalk) decode(pointer uint64) (recordIDs, error) {
	const separatorBytes = 16 // between the tree and the records
	if pointer < w.nodes+separatorBytes {
		return recordIDs{}, errors.New("its search tree points outside its records")
	}
	var fields record
	offset := uintptr(pointer - w.nodes - separatorBytes)
	if err := w.reader.LookupOffset(offset).Decode(&fields); err != nil {
		return recordIDs{}, fmt.Errorf("record at offset %d: %w", offset, err)
	}
	return recordIDs{network: w.networks.id(Place{ASN: fields.asn()}), region: w.regions.id(fields.region())}, nil
}
