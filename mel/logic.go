package mel

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strconv"
)

// Op is the kind of a [Term].
type Op uint8

// The kinds of [Term].
const (
	And        Op = iota // all of Terms hold
	Or                   // one of Terms holds
	Not                  // the one member of Terms does not hold
	InPrefixes           // the client is in one of Prefixes
	Leaf                 // Leaf matches
)

// Term is the Boolean structure of an expression, from which a caller can
// compute the set of matching clients instead of testing them one by one.
//
// Terms are in evaluation order, and And and Or stop at the first that decides.
// An error in a leaf that is reached fails the whole expression.
type Term struct {
	Op    Op
	Terms []Term
	// Prefixes are masked and may overlap. An IPv4 client is only in IPv4 prefixes.
	Prefixes []netip.Prefix
	// Leaf is a test with no structure to take apart. Leaves with the same
	// String have the same meaning.
	Leaf *Program
	// ASN is set when Leaf is exactly "ep.asn == ASN", which a caller can look
	// up instead of trying every AS number.
	ASN uint32
	// Steps estimates the work of evaluating Leaf once, for variables of ordinary
	// length. A plain comparison is about 100 steps.
	Steps int
}

// Logic returns a term that holds exactly when [Program.Match] is true.
func (p *Program) Logic() Term { return p.term(p.root, true) }

// term converts n. A choice repeats its condition, so choices inside a
// condition stay leaves; expanding them could grow without bound.
func (p *Program) term(n *node, expandChoices bool) Term {
	switch {
	case n.op == opAnd:
		return p.group(And, n, expandChoices)
	case n.op == opOr:
		return p.group(Or, n, expandChoices)
	case n.op == opNot:
		return p.group(Not, n, expandChoices)
	case n.op == opClientIn:
		return Term{Op: InPrefixes, Prefixes: slices.Clone(n.prefixes)}
	case expandChoices && n.op == opConditional:
		return choice(p.term(n.args[0], false), p.term(n.args[1], true), p.term(n.args[2], true))
	case expandChoices && n.op == opEqual && n.args[0].isNeverNilBool() && n.args[1].isNeverNilBool():
		right := p.term(n.args[1], false)
		return choice(p.term(n.args[0], false), right, negate(right))
	default:
		return p.leaf(n)
	}
}

func (p *Program) leaf(n *node) Term {
	text := cmp.Or(n.text, p.source[n.start:n.end])
	if n.op == opConstant {
		text = strconv.FormatBool(n.value.isTrue())
		n = &node{op: opConstant, value: boolValue(n.value.isTrue())}
	}
	t := Term{Op: Leaf, Leaf: &Program{source: p.source, root: n, text: text}, Steps: n.steps}
	if n.op == opEqual && n.args[0].variable == varASN {
		if asn := n.args[1].value; asn.kind == kindInt && asn.bits > 0 && asn.bits <= math.MaxUint32 {
			t.ASN = uint32(asn.bits)
		}
	}
	return t
}

func (n *node) isNeverNilBool() bool { return n.kinds == kindBool && n.op != opConditional }

func (p *Program) group(op Op, n *node, expandChoices bool) Term {
	terms := make([]Term, len(n.args))
	for i, arg := range n.args {
		terms[i] = p.term(arg, expandChoices)
	}
	return Term{Op: op, Terms: terms}
}

func negate(t Term) Term { return Term{Op: Not, Terms: []Term{t}} }

func choice(condition, then, otherwise Term) Term {
	return Term{Op: Or, Terms: []Term{
		{Op: And, Terms: []Term{condition, then}},
		{Op: And, Terms: []Term{negate(condition), otherwise}},
	}}
}
