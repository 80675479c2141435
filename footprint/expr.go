package footprint

import (
	"cmp"

	"github.com/ucdn/ucdn/internal/geotext"
	"github.com/ucdn/ucdn/mel"
)

// perRequest is what the address ranges of an expression cannot capture.
const perRequest = mel.UsesAddress | mel.UsesRequest | mel.UsesResponse

// outcome holds the addresses for which a term can be true, can be false and
// can fail. Where they overlap, the address alone does not decide.
type outcome struct {
	canBeTrue, canFail *Set
	// notTrue is nil for the common term that is false exactly where it is not true.
	notTrue *Set
}

func exactly(set *Set) outcome { return outcome{canBeTrue: set, canFail: nobody} }

func (o outcome) canBeFalse() *Set {
	if o.notTrue == nil {
		return everybody.Subtract(o.canBeTrue)
	}
	return o.notTrue
}

func (o outcome) not() outcome {
	if o.notTrue == nil {
		return exactly(o.canBeFalse())
	}
	return outcome{canBeTrue: o.notTrue, canFail: o.canFail, notTrue: o.canBeTrue}
}

// and follows evaluation: the second term is reached only where the first is true.
func (o outcome) and(second outcome) outcome {
	both := exactly(o.canBeTrue.Intersect(second.canBeTrue))
	if o.notTrue != nil || second.notTrue != nil {
		both.notTrue = o.canBeFalse().Union(o.canBeTrue.Intersect(second.canBeFalse()))
		both.canFail = o.canFail.Union(o.canBeTrue.Intersect(second.canFail))
	}
	return both
}

func (o outcome) or(second outcome) outcome {
	if o.notTrue == nil && second.notTrue == nil {
		return exactly(o.canBeTrue.Union(second.canBeTrue))
	}
	return o.not().and(second.not()).not()
}

func (o outcome) alwaysTrue() *Set {
	if o.notTrue == nil {
		return o.canBeTrue
	}
	return o.canBeTrue.Subtract(o.notTrue).Subtract(o.canFail)
}

func attributesUsed(program *mel.Program) attributes {
	var used attributes
	for i, use := range [...]mel.Uses{mel.UsesASN, mel.UsesCountry, mel.UsesSubdivision} {
		if program.Uses()&use != 0 {
			used |= attributeOf(locatedTypes[i])
		}
	}
	return used
}

func (w *resolution) expression(f *Footprint, program *mel.Program, sources []Source) *node {
	geo, lacks := w.view(sources, attributesUsed(program))
	key := nodeKey{kind: kindExpr, label: program.String(), geo: geo}
	if lacks != "" {
		w.warnf(f, "cannot be evaluated in full: %s", lacks)
	}
	n := w.node(key, func(n *node) {
		result := w.term(program.Logic(), geo)
		n.program, n.sure = program, result.alwaysTrue()
		if open := result.canBeTrue.Subtract(n.sure); lacks != "" {
			n.unknown = open
		} else if !open.Empty() {
			n.maybe, n.evaluations = open, 1
		}
	})
	if n.matchesNobody() {
		w.warnf(f, "the expression %.200q matches nobody", program.String())
	}
	return n
}

func (w *resolution) term(term mel.Term, geo *Geo) outcome {
	switch {
	case w.budget.exhausted():
		return exactly(nobody)
	case term.Op == mel.InPrefixes:
		return exactly(NewSet(term.Prefixes...))
	case term.Op == mel.Leaf:
		return w.leaf(term, geo, false)
	case term.Op == mel.Not && term.Terms[0].Op == mel.Leaf:
		return w.leaf(term.Terms[0], geo, true)
	case term.Op == mel.Not:
		return w.charge(w.term(term.Terms[0], geo).not())
	}
	operands := make([]outcome, len(term.Terms))
	for i, operand := range term.Terms {
		operands[i] = w.term(operand, geo)
	}
	none, join := exactly(everybody), outcome.and
	if term.Op == mel.Or {
		none, join = exactly(nobody), outcome.or
	}
	return fold(operands, none, func(a, b outcome) outcome {
		if w.budget.exhausted() {
			return none
		}
		return w.charge(join(a, b))
	})
}

func (w *resolution) charge(o outcome) outcome {
	if w.budget.steps += o.canBeTrue.edges() + o.canFail.edges(); o.notTrue != nil {
		w.budget.steps += o.notTrue.edges()
	}
	return o
}

type leafKey struct {
	text    string
	negated bool
	atlas   *atlas
}

// leaf caches negations too: many expressions exclude the same large country.
func (w *resolution) leaf(term mel.Term, geo *Geo, negated bool) outcome {
	used, atlas := attributesUsed(term.Leaf), emptyAtlas
	switch {
	case term.Leaf.Uses()&perRequest != 0 || used&^geo.known() != 0:
		return outcome{canBeTrue: everybody, notTrue: everybody, canFail: mayFail(term.Leaf)}
	case used != 0:
		atlas = geo.atlasFor(used)
	}
	result := w.leaves.get(leafKey{term.Leaf.String(), negated, atlas}, func() outcome {
		switch {
		case negated:
			return w.leaf(term, geo, false).not()
		case term.ASN != 0:
			return exactly(atlas.setOf(geotext.FormatASN(term.ASN)))
		}
		w.budget.steps += stepsPerEvaluation * len(atlas.places)
		return evaluateEverywhere(term.Leaf, atlas)
	})
	w.budget.keep(result.canBeTrue, result.canFail, cmp.Or(result.notTrue, nobody))
	return result
}

// mayFail assumes that a test of the request can fail for anybody. A test that
// merely lacks its database does not, so the rest of the expression still counts.
func mayFail(leaf *mel.Program) *Set {
	if leaf.Uses()&perRequest != 0 {
		return everybody
	}
	return nobody
}

// evaluateEverywhere runs a leaf once for each distinct place, the unknown one too.
func evaluateEverywhere(leaf *mel.Program, atlas *atlas) outcome {
	var matched, failed []uint32
	var env mel.Env
	for id := range uint32(len(atlas.places)) {
		place := atlas.place(id)
		env.ASN, env.Country, env.Subdivisions = place.ASN, place.Country, place.Subdivisions
		if ok, err := leaf.Match(&env); err != nil {
			failed = append(failed, id)
		} else if ok {
			matched = append(matched, id)
		}
	}
	result := exactly(atlas.set(matched))
	if len(failed) > 0 {
		result.canFail = atlas.set(failed)
		result.notTrue = result.canBeFalse().Subtract(result.canFail)
	}
	return result
}
