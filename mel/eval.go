package mel

import (
	"net/netip"
	"regexp"
	"strings"
)

type opcode uint8

const (
	opConstant opcode = iota
	opVariable
	opCall
	opConditional
	opOr
	opAnd
	opNot
	opConcat
	opAdd
	opSubtract
	opMultiply
	opDivide
	opModulo
	opEqual
	opNotEqual // the checker rewrites it as the negation of opEqual
	opLess
	opLessEqual
	opGreater
	opGreaterEqual
	opGlob
	opRegexp
	opIPMatch
	opClientIn // the client is in one of the node's prefixes; made by the checker
)

// node is one operation. The parser fills the first group of fields, the
// checker the second.
type node struct {
	op         opcode
	name       string // the operator, function or variable as written
	at         int    // where a caret points
	start, end int
	args       []*node
	value      Value

	text     string // for a rewritten test, whose span in the source means something else
	kinds    kind
	uses     Uses
	variable variable
	key      string
	function *function
	regexp   *regexp.Regexp // a constant pattern, compiled
	prefixes []netip.Prefix // the constant right side of ipmatch
	foldCase bool           // for a pattern that is known only at run time

	length, steps, regexpSteps int // estimates; see cost.go
}

// eval walks the tree with direct calls rather than through closures, which
// would force every caller's Env onto the heap.
func (n *node) eval(env *Env) (Value, *fault) {
	switch n.op {
	case opConstant:
		return n.value, nil
	case opVariable:
		return n.variable.read(env, n.key), nil
	case opClientIn:
		return boolValue(anyContains(n.prefixes, varClientIP.address(env))), nil
	case opAnd, opOr:
		return n.evalLogical(env)
	case opNot:
		v, f := n.args[0].eval(env)
		return boolValue(!v.isTrue()), f
	case opConditional:
		return n.evalConditional(env)
	case opConcat:
		return n.evalConcat(env)
	case opCall:
		return n.evalCall(env)
	default:
		return n.evalBinary(env)
	}
}

func (n *node) failed(err error) *fault {
	if err == nil {
		return nil
	}
	return &fault{offset: n.at, message: err.Error()}
}

func (n *node) evalLogical(env *Env) (Value, *fault) {
	decisive := n.op == opOr
	for _, arg := range n.args {
		if v, f := arg.eval(env); f != nil || v.isTrue() == decisive {
			return boolValue(decisive), f
		}
	}
	return boolValue(!decisive), nil
}

func (n *node) evalConditional(env *Env) (Value, *fault) {
	switch condition, f := n.args[0].eval(env); {
	case f != nil:
		return Value{}, f
	case condition.isTrue():
		return n.args[1].eval(env)
	default:
		return n.args[2].eval(env)
	}
}

func (n *node) evalConcat(env *Env) (Value, *fault) {
	parts, length := make([]string, 0, 8), 0
	for _, arg := range n.args {
		v, f := arg.eval(env)
		if f != nil {
			return Value{}, f
		}
		part := v.joined()
		if length += len(part); length > maxStringBytes {
			return Value{}, n.failed(errTooLong)
		}
		parts = append(parts, part)
	}
	return stringValue(strings.Join(parts, "")), nil
}

func (n *node) evalCall(env *Env) (Value, *fault) {
	c := call{count: len(n.args), regexp: n.regexp}
	for i, arg := range n.args {
		var f *fault
		if c.args[i], f = arg.eval(env); f != nil {
			return Value{}, f
		}
	}
	v, err := n.function.apply(c)
	if len(v.text) > maxStringBytes {
		err = errTooLong
	}
	return v, n.failed(err)
}

func (n *node) evalBinary(env *Env) (Value, *fault) {
	left, f := n.args[0].eval(env)
	if f != nil {
		return Value{}, f
	}
	right, f := n.args[1].eval(env)
	if f != nil {
		return Value{}, f
	}
	if opAdd <= n.op && n.op <= opModulo {
		v, err := arithmetic(n.op, left, right)
		return v, n.failed(err)
	}
	holds, err := n.compare(left, right)
	// A client is in each of its nested subdivisions, not only the widest.
	if n.args[0].variable == varSubdivision {
		for i := 1; i < len(env.Subdivisions) && !holds && err == nil; i++ {
			holds, err = n.compare(stringValue(strings.ToLower(env.Subdivisions[i])), right)
		}
	}
	return boolValue(holds), n.failed(err)
}

func (n *node) compare(left, right Value) (bool, error) {
	switch {
	case n.op == opEqual:
		return equal(left, right), nil
	case left.IsNil() || right.IsNil():
		return false, nil
	case n.op == opGlob:
		return matchGlob(right.joined(), left.joined())
	case n.op == opRegexp:
		re, err := regexpFor(n.regexp, right.joined(), n.foldCase)
		return err == nil && re.MatchString(left.joined()), err
	case n.op == opIPMatch:
		return matchAddress(left.text, n.prefixes, right.text)
	}
	sign, err := order(left, right)
	switch n.op {
	case opLess:
		return sign < 0, err
	case opLessEqual:
		return sign <= 0, err
	case opGreater:
		return sign > 0, err
	default:
		return sign >= 0, err
	}
}
