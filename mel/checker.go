package mel

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
)

// checker resolves names, checks types, compiles constant patterns and folds
// constant operations. It keeps the first fault.
type checker struct {
	source       string
	fault        *fault
	warnings     []string
	regexpBudget int
	steps        int // of all nodes so far, the folded ones too
}

func (c *checker) fail(n *node, format string, args ...any) {
	if c.fault == nil {
		c.fault = faultf(n.at, format, args...)
	}
}

func (c *checker) warn(format string, args ...any) {
	c.warnings = appendOnce(c.warnings, fmt.Sprintf(format, args...))
}

// check returns n, checked, or a simpler node with the same meaning.
func (c *checker) check(n *node) *node {
	if n.op >= opEqual {
		return c.checkComparison(n)
	}
	for i, arg := range n.args {
		n.args[i] = c.check(arg)
	}
	switch n.op {
	case opConstant:
		n.kinds = n.value.kind
	case opVariable:
		c.checkVariable(n)
	case opCall:
		c.checkCall(n)
		if n.name == "boolean" && c.fault == nil && n.args[0].kinds == kindBool {
			return n.derive(opAnd, kindBool, n.args[0]) // keeps its structure visible to Logic
		}
	case opConditional:
		c.want(n, n.args[0], kindBool)
		n.kinds = n.args[1].kinds | n.args[2].kinds
	case opAnd, opOr, opNot:
		for _, arg := range n.args {
			c.want(n, arg, kindBool)
		}
		n.kinds = kindBool
	case opConcat:
		n.kinds = kindString
	default:
		c.checkArithmetic(n)
	}
	return c.settle(n)
}

// settle gathers what n reads and, if that is nothing, replaces it by its value.
// An operation that fails stays, since the failure may never be reached.
func (c *checker) settle(n *node) *node {
	if c.fault != nil {
		return n
	}
	if c.steps += n.estimate(); max(c.steps, n.steps) > maxSteps {
		c.fail(n, "expression could take more than the limit of %d steps to evaluate", maxSteps)
		return n
	}
	foldable := len(n.args) > 0
	for _, arg := range n.args {
		n.uses |= arg.uses
		foldable = foldable && arg.op == opConstant
	}
	if !foldable {
		return n
	}
	// A long result is left to run time, so that a short expression cannot hold on to much memory.
	if v, f := n.eval(&Env{}); f == nil && len(v.text) <= maxPatternBytes {
		folded := n.derive(opConstant, v.kind)
		folded.value = v
		folded.estimate()
		return folded
	}
	return n
}

// derive makes a node that stands at n's place in the source.
func (n *node) derive(op opcode, kinds kind, args ...*node) *node {
	derived := &node{op: op, name: n.name, at: n.at, start: n.start, end: n.end, args: args, kinds: kinds}
	for _, arg := range args {
		derived.uses |= arg.uses
		derived.steps += arg.steps
	}
	return derived
}

// want checks that operand can be of the kind that user needs.
func (c *checker) want(user, operand *node, wanted kind) {
	switch {
	case wanted == kindAny, operand.kinds&wanted != 0:
	case wanted&kindInt != 0 && operand.maySpellNumber():
	case wanted == kindString && operand.kinds == kindNil:
	default:
		c.fail(operand, "%q needs %v, not %v", user.name, wanted, operand.kinds)
	}
}

// maySpellNumber reports whether n can be a string that parses as a number.
func (n *node) maySpellNumber() bool {
	switch n.op {
	case opConstant:
		_, err := n.value.number()
		return n.kinds == kindString && err == nil
	case opVariable:
		return slices.Contains([]variable{varHeader, varResponseHeader, varQuery, varQueryKey}, n.variable)
	default:
		return n.kinds&kindString != 0
	}
}

func (c *checker) checkVariable(n *node) {
	name := strings.TrimPrefix(n.name, "$")
	n.variable, n.key = findVariable(name)
	if n.variable == varNone {
		hint := diag.Suggest(name, slices.Sorted(maps.Keys(variables)))
		if hint == "" && !strings.Contains(name, ".") {
			hint = "; a string needs quotes"
		}
		c.fail(n, "unknown variable %.60q%s", name, hint)
	}
	n.kinds, n.uses = n.variable.kind(), n.variable.uses()
}

func (c *checker) checkCall(n *node) {
	fn, ok := functions[n.name]
	if !ok {
		c.fail(n, "unknown function %.60q%s", n.name, diag.Suggest(n.name, slices.Sorted(maps.Keys(functions))))
		return
	}
	if len(n.args) < len(fn.params)-fn.optional || len(n.args) > len(fn.params) {
		c.fail(n, "%q takes %s, not %d", n.name, fn.arity(), len(n.args))
		return
	}
	for i, arg := range n.args {
		c.want(n, arg, fn.params[i])
	}
	n.function, n.kinds = fn, fn.result
	if fn.hasPattern {
		c.compileRegexp(n, n.args[1])
	}
}

func (c *checker) checkArithmetic(n *node) {
	wanted := kindNumber
	if n.op == opModulo {
		wanted = kindInt
	}
	n.kinds = kindInt
	for _, arg := range n.args {
		c.want(n, arg, wanted)
		if arg.kinds != kindInt {
			n.kinds = wanted
		}
	}
}

// compileRegexp compiles n's pattern now if it is a constant.
func (c *checker) compileRegexp(n, pattern *node) {
	if pattern.op != opConstant || c.fault != nil {
		return
	}
	var err error
	before := c.regexpBudget
	if n.regexp, err = compileRegexp(pattern.value.joined(), n.foldCase, &c.regexpBudget); err != nil {
		c.fail(pattern, "%v", err)
	}
	n.regexpSteps = before - c.regexpBudget
}
