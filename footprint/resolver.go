package footprint

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"
)

// Resolver turns footprints into coverage. It remembers results by content, so
// equal footprints give the same *Coverage and the same *Set values without
// being compiled again; a [Geo] or [NetworkMap] is equal only to itself.
//
// The zero value is ready to use. A Resolver is not safe for concurrent use,
// but what it returns is.
type Resolver struct {
	nodes     cache[nodeKey, *node]
	leaves    cache[leafKey, outcome]
	views     cache[viewKey, *Geo]
	coverages cache[coverageKey, *Coverage]
	catalogs  map[catalogKey]*catalog
	lastID    uint64
}

// Resolve returns the clients that match one capability's footprints. These
// narrow each other, except that IPv4 and IPv6 CIDRs join. An empty list
// matches every client.
func (r *Resolver) Resolve(list []Footprint, ctx Context) *Coverage {
	walk := resolution{Resolver: r, ctx: ctx}
	root := walk.list(list)
	problems, err := walk.report.Warnings(), walk.report.Err()
	if err != nil {
		problems = slices.Concat(strings.Split(err.Error(), "\n"), problems)
	}
	return r.coverages.get(coverageKey{root, strings.Join(problems, "\n")}, func() *Coverage {
		return &Coverage{Sure: root.sure, Maybe: root.maybe, Unknown: root.unknown, Problems: problems, root: root, err: err}
	})
}

// Sweep forgets what has not been used since the previous Sweep. Call it after
// each round of resolving.
func (r *Resolver) Sweep() {
	r.nodes.sweep()
	r.leaves.sweep()
	r.views.sweep()
	r.coverages.sweep()
	r.catalogs = nil
}

type coverageKey struct {
	root     *node
	problems string
}

// nodeKey is everything that a node's sets and explanations depend on.
type nodeKey struct {
	kind       nodeKind
	label      string
	content    [sha256.Size]byte
	prefixes   digest
	depth      int
	geo        *Geo
	networkMap *NetworkMap
}

func hashTexts(texts []string) [sha256.Size]byte {
	var data []byte
	for _, text := range texts {
		data = append(binary.AppendUvarint(data, uint64(len(text))), text...)
	}
	return sha256.Sum256(data)
}

func hashNodes(nodes []*node) [sha256.Size]byte {
	var data []byte
	for _, n := range nodes {
		data = binary.AppendUvarint(data, n.id)
	}
	return sha256.Sum256(data)
}

// node returns the node for key, which fill completes if it is new.
func (r *Resolver) node(key nodeKey, fill func(*node)) *node {
	return r.nodes.get(key, func() *node {
		r.lastID++
		n := &node{id: r.lastID, kind: key.kind, label: key.label, depth: key.depth, geo: key.geo, verdict: certain(nobody)}
		fill(n)
		return n
	})
}

// cache keeps an entry until it has gone unused between two sweeps.
type cache[K comparable, V any] struct{ used, idle map[K]V }

func (c *cache[K, V]) get(key K, build func() V) V {
	if value, ok := c.used[key]; ok {
		return value
	}
	value, ok := c.idle[key]
	if !ok {
		value = build()
	}
	if c.used == nil {
		c.used = map[K]V{}
	}
	c.used[key] = value
	return value
}

func (c *cache[K, V]) sweep() { c.used, c.idle = nil, c.used }
