package footprint

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/geotext"
)

// maxEvaluations bounds the work that a partner's footprints add to a request.
const maxEvaluations = 1000

// resolution is one call of Resolve. It walks the footprints every time, which
// is cheap and finds their problems; the sets come from the Resolver's cache.
type resolution struct {
	*Resolver
	ctx    Context
	budget *budget
	report diag.Report

	named   map[*Named]*node
	path    []*Named // the named footprints being resolved, outermost first
	fetched *catalog
}

func placed(f *Footprint, format string, args ...any) string {
	return cmp.Or(f.Place, "footprint") + ": " + fmt.Sprintf(format, args...)
}

func (w *resolution) warnf(f *Footprint, format string, args ...any) {
	w.report.Warnf("%s", placed(f, format, args...))
}

func (w *resolution) cannotEvaluate(f *Footprint, format string, args ...any) *node {
	w.warnf(f, "cannot be evaluated: "+format, args...)
	return unknownNode
}

func (w *resolution) list(list []Footprint) *node {
	if len(list) == 0 {
		return everybodyNode
	}
	byType := map[string][]*node{}
	var terms []*node
	for i := range list {
		f := &list[i]
		if n := w.footprint(f, nil); !w.ctx.CombineAny && (f.Type == TypeIPv4CIDR || f.Type == TypeIPv6CIDR) {
			byType[f.Type] = append(byType[f.Type], n)
		} else {
			terms = append(terms, n)
		}
	}
	if w.ctx.CombineAny {
		return w.bounded(&list[0], w.join(kindAnyOf, terms))
	}
	if v4, v6 := byType[TypeIPv4CIDR], byType[TypeIPv6CIDR]; len(v4) > 0 && len(v6) > 0 {
		terms = append(terms, w.join(kindAnyOf, []*node{w.narrow(&list[0], v4), w.narrow(&list[0], v6)}))
	} else {
		terms = slices.Concat(terms, v4, v6)
	}
	return w.bounded(&list[0], w.narrow(&list[0], terms))
}

func (w *resolution) narrow(first *Footprint, terms []*node) *node {
	n := w.join(kindAllOf, terms)
	if n.matchesNobody() && !slices.ContainsFunc(terms, (*node).matchesNobody) {
		w.warnf(first, "matches nobody: footprints in one list narrow each other, and these share no client; "+
			"a footprintunion, or footprints-combine: any, reads them as alternatives")
	}
	return n
}

func (w *resolution) bounded(first *Footprint, n *node) *node {
	if n.evaluations > maxEvaluations {
		return w.cannotEvaluate(first, "more than the limit of %d expressions read the request", maxEvaluations)
	}
	return n
}

func (w *resolution) join(kind nodeKind, children []*node) *node {
	if len(children) == 1 {
		return children[0]
	}
	return w.parent(nodeKey{kind: kind}, children)
}

func (w *resolution) parent(key nodeKey, children []*node) *node {
	key.content = hashNodes(children)
	return w.node(key, func(n *node) {
		n.children = children
		verdicts := make([]verdict, len(children))
		for i, child := range children {
			verdicts[i] = child.verdict
			if len(children) > 1 {
				w.budget.steps += child.sure.edges() + child.maybe.edges() + child.unknown.edges()
			}
			n.evaluations = min(n.evaluations+child.evaluations, maxEvaluations+1)
		}
		switch {
		case w.budget.exhausted():
		case key.kind == kindAllOf:
			n.verdict = fold(verdicts, certain(everybody), verdict.and)
		default:
			n.verdict = fold(verdicts, certain(nobody), verdict.or)
		}
	})
}

func (w *resolution) footprint(f *Footprint, inherited []Source) *node {
	sources := inherited
	if len(f.Sources) > 0 {
		sources = f.Sources
	}
	var alternatives []*node
	switch f.Type {
	case TypeIPv4CIDR, TypeIPv6CIDR:
		if f.Prefixes.Len() > 0 {
			return w.cidrs(f.Prefixes)
		}
	case TypeASN, TypeCountry, TypeSubdivision:
		if len(f.Values) > 0 {
			return w.codes(f, sources)
		}
	case TypeUnion:
		for i := range f.Members {
			alternatives = append(alternatives, w.footprint(&f.Members[i], sources))
		}
	case TypeExpr:
		for _, program := range f.Programs {
			alternatives = append(alternatives, w.expression(f, program, sources))
		}
	case TypeNamed:
		for _, uri := range f.Values {
			alternatives = append(alternatives, w.reference(f, uri))
		}
	case TypeALTOPID:
		for _, name := range f.Values {
			alternatives = append(alternatives, w.pid(f, name))
		}
	default:
		return w.cannotEvaluate(f, "the footprint type %.60q is unknown", f.Type)
	}
	if len(alternatives) == 0 {
		w.warnf(f, "matches nobody: it has no values")
	}
	return w.join(kindAnyOf, alternatives)
}

func (w *resolution) cidrs(prefixes Prefixes) *node {
	return w.node(nodeKey{kind: kindPrefixes, prefixes: prefixes.digest}, func(n *node) {
		n.prefixes, n.sure = prefixes, prefixes.set()
	})
}

func (w *resolution) codes(f *Footprint, sources []Source) *node {
	attribute := attributeOf(f.Type)
	geo, lacks := w.view(sources, attribute)
	if lacks != "" {
		return w.cannotEvaluate(f, "%s", lacks)
	}
	atlas := geo.atlasFor(attribute)
	codes := make([]string, len(f.Values))
	var absent []string
	for i, value := range f.Values {
		if codes[i] = canonicalCode(f.Type, value); atlas.codes()[codes[i]] == nil {
			absent = append(absent, value)
		}
	}
	if len(absent) > 0 {
		w.warnf(f, "%s %.200q matches nobody: no address is located there", f.Type, strings.Join(absent, ", "))
	}
	slices.Sort(codes)
	codes = slices.Compact(codes)
	return w.node(nodeKey{kind: kindCodes, label: f.Type, content: hashTexts(codes), geo: geo}, func(n *node) {
		n.codes, n.sure = codes, atlas.setOf(codes...)
	})
}

// canonicalCode returns "" for a value that is not of the type.
func canonicalCode(footprintType, value string) (code string) {
	switch footprintType {
	case TypeCountry:
		code, _ = geotext.ParseCountry(value)
	case TypeSubdivision:
		code, _ = geotext.ParseSubdivision(value, "")
	default:
		if asn, ok := geotext.ParseASN(value); ok {
			code = geotext.FormatASN(asn)
		}
	}
	return code
}

func (w *resolution) pid(f *Footprint, name string) *node {
	networkMap := w.ctx.NetworkMap
	if networkMap == nil {
		return w.cannotEvaluate(f, "there is no ALTO network map to define its PIDs")
	}
	pid, ok := networkMap.pids[name]
	if !ok {
		return w.cannotEvaluate(f, "the network map has no PID %.64q%s", name, suggest(name, networkMap.pids))
	}
	n := w.node(nodeKey{kind: kindPrefixes, label: name, networkMap: networkMap}, func(n *node) {
		n.prefixes, n.sure = pid.prefixes, networkMap.partition.set([]uint32{pid.id})
	})
	if n.matchesNobody() {
		w.warnf(f, "PID %.64q matches nobody: no address is left to it in the network map", name)
	}
	return n
}

// suggest offers the nearest key, if there are few enough to compare quickly.
func suggest[V any](word string, known map[string]V) string {
	const mostCompared = 200
	if len(known) > mostCompared {
		return ""
	}
	return diag.Suggest(word, slices.Sorted(maps.Keys(known)))
}
