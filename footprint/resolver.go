package footprint

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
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
	return r.resolve(list, ctx, newBudget())
}

// ResolveAll resolves the lists of one advertisement. They share the limits on
// memory and work that Resolve gives to one list, so that no partner can
// exhaust the process. A list that is over the limits cannot be evaluated.
func (r *Resolver) ResolveAll(lists [][]Footprint, ctx Context) []*Coverage {
	coverages, shared := make([]*Coverage, len(lists)), newBudget()
	for i, list := range lists {
		coverages[i] = r.resolve(list, ctx, shared)
	}
	return coverages
}

func (r *Resolver) resolve(list []Footprint, ctx Context, budget *budget) *Coverage {
	walk := resolution{Resolver: r, ctx: ctx, budget: budget}
	root := walk.list(list)
	if budget.exhausted() && len(list) > 0 {
		walk.report = diag.Report{} // what was found since then is not true
		root = walk.cannotEvaluate(&list[0], "the footprints are over the limit of %d address ranges or %d steps in all", maxKeptEdges/2, maxSteps)
	}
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

// node returns the node for key, which fill completes if it is new. Over
// budget it gives a stand-in, and keeps nothing that may be half built.
func (w *resolution) node(key nodeKey, fill func(*node)) *node {
	if w.budget.exhausted() {
		return unknownNode
	}
	n := w.nodes.get(key, func() *node {
		w.lastID++
		n := &node{id: w.lastID, kind: key.kind, label: key.label, depth: key.depth, geo: key.geo, verdict: certain(nobody)}
		fill(n)
		return n
	})
	if w.budget.keep(n.sure, n.maybe, n.unknown); w.budget.exhausted() {
		w.nodes.forget(key)
		return unknownNode
	}
	return n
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

func (c *cache[K, V]) forget(key K) { delete(c.used, key) }
