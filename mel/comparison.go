package mel

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/geotext"
)

var wholeFamilies = []netip.Prefix{
	netip.PrefixFrom(netip.IPv4Unspecified(), 0),
	netip.PrefixFrom(netip.IPv6Unspecified(), 0),
}

// checkComparison checks a comparison or a match. A list on its right, as in
// x == ('a' or 'b'), becomes one test for each alternative.
func (c *checker) checkComparison(n *node) *node {
	negated := n.op == opNotEqual
	op, symbol := n.op, n.name
	if negated {
		op, symbol = opEqual, "=="
	}
	leftText := c.operandText(n.args[0])
	left := c.check(n.args[0])
	var tests []*node
	for _, right := range c.alternatives(op, left, n.args[1]) {
		rightText := c.operandText(right)
		test := n.derive(op, kindBool, left, c.check(right))
		if negated || right != n.args[1] {
			test.text = leftText + " " + symbol + " " + rightText
		}
		tests = append(tests, c.checkTest(test))
	}
	result := tests[0]
	if len(tests) > 1 {
		result = c.settle(n.derive(opOr, kindBool, mergePrefixTests(tests)...))
	}
	if negated {
		return c.settle(n.derive(opNot, kindBool, result))
	}
	return result
}

// alternatives returns the members of a list of literals, or else right alone.
func (c *checker) alternatives(op opcode, left, right *node) []*node {
	if right.op != opOr || left.kinds&kindBool != 0 || opLess <= op && op <= opGreaterEqual {
		return []*node{right}
	}
	for _, member := range right.args {
		if member.op != opConstant {
			return []*node{right}
		}
	}
	// Each test evaluates the left side again, so a long one, or a list in it, would multiply the work.
	const longestSubject = 256
	if left.end-left.start > longestSubject || left.hasOperator(opOr) {
		c.fail(left, `the left side of a list of alternatives must have no "or" and at most %d bytes`, longestSubject)
		return right.args[:1]
	}
	return right.args
}

func (n *node) hasOperator(op opcode) bool {
	return n.op == op || slices.ContainsFunc(n.args, func(arg *node) bool { return arg.hasOperator(op) })
}

// operandText returns the source of an unchecked node, safe to put beside an operator.
func (c *checker) operandText(n *node) string {
	text := c.source[n.start:n.end]
	if n.op == opConstant || n.op == opVariable || n.op == opCall {
		return text
	}
	return "(" + text + ")"
}

// mergePrefixTests joins tests of the client's address into one.
func mergePrefixTests(tests []*node) []*node {
	var prefixes []netip.Prefix
	for _, test := range tests {
		if test.op != opClientIn {
			return tests
		}
		prefixes = append(prefixes, test.prefixes...)
	}
	tests[0].prefixes = prefixes
	return tests[:1]
}

func (c *checker) checkTest(n *node) *node {
	left, right := n.args[0], n.args[1]
	switch n.op {
	case opEqual:
		return c.checkEquality(n)
	case opIPMatch:
		return c.checkIPMatch(n)
	case opGlob, opRegexp:
		c.want(n, left, kindString|left.kinds&kindNumber)
		c.want(n, right, kindString)
		n.foldCase = left.variable.isPlace()
		if n.op == opRegexp {
			c.compileRegexp(n, right)
		} else {
			c.checkGlob(n)
		}
	default:
		c.checkOrdering(n)
	}
	return c.settle(n)
}

func (c *checker) checkGlob(n *node) {
	if pattern := n.args[1]; pattern.op == opConstant && len(pattern.value.text) > maxPatternBytes {
		c.fail(pattern, "%v", errLongPattern)
	}
	n.args[1] = c.adapt(n.args[1], n.args[0], false)
}

func (c *checker) checkOrdering(n *node) {
	left, right := c.adapt(n.args[0], n.args[1], true), c.adapt(n.args[1], n.args[0], true)
	n.args[0], n.args[1] = left, right
	if left.kinds&right.kinds&kindString == 0 {
		c.want(n, left, kindNumber)
		c.want(n, right, kindNumber)
	}
}

func (c *checker) checkEquality(n *node) *node {
	left, right := n.args[0], n.args[1]
	// The evaluator and the address rewrite look for their variable on the left.
	if right.variable == varSubdivision || left.op == opConstant {
		left, right = right, left
	}
	if left.variable.isAddress() && right.op == opConstant {
		return c.addressEquality(n, left.variable, right)
	}
	if left.variable != varSubdivision {
		left = c.adapt(left, right, true)
	}
	right = c.adapt(right, left, true)
	n.args[0], n.args[1] = left, right
	if !canBeEqual(left, right) {
		c.fail(n, "cannot compare %v with %v", left.kinds, right.kinds)
	}
	return c.settle(n)
}

func canBeEqual(a, b *node) bool {
	numeric := func(n *node) bool { return n.kinds&kindNumber != 0 || n.maySpellNumber() }
	return a.kinds == kindNil || b.kinds == kindNil || a.kinds&b.kinds != 0 || numeric(a) && numeric(b)
}

// adapt brings a string to the form in which the variable on the other side
// holds it: a place in lower case and, if numeric, "as64496" as a number.
func (c *checker) adapt(operand, other *node, numeric bool) *node {
	if operand.kinds&kindString == 0 {
		return operand
	}
	converted := operand.derive(opCall, operand.kinds, operand)
	switch {
	case other.variable.isPlace():
		converted.function = functions["lower"]
	case other.variable == varASN && numeric:
		converted.function, converted.kinds = &function{apply: toASN}, kindNumber
		if operand.op == opConstant {
			c.checkASN(operand)
		}
	default:
		return operand
	}
	return c.settle(converted)
}

func (c *checker) checkASN(literal *node) {
	text := literal.value.text
	if asn, ok := parseASN(text); !ok {
		c.fail(literal, "%.40q is not an AS number such as 64496 or 'as64496'", text)
	} else if strings.Contains(text, ":") {
		c.warn("%s", qualifiedASNWarning(text, asn))
	}
}

func parseASN(text string) (asn int64, ok bool) {
	unqualified, _, _ := strings.Cut(strings.TrimSpace(text), ":")
	number, ok := geotext.ParseASN(unqualified)
	return int64(number), ok
}

// toASN leaves other strings as they are, so that they equal no AS number.
func toASN(c call) (Value, error) {
	if asn, ok := parseASN(c.args[0].text); ok {
		return intValue(asn), nil
	}
	return c.args[0], nil
}

// addressEquality compares addresses as addresses, not by their spelling.
func (c *checker) addressEquality(n *node, v variable, literal *node) *node {
	if literal.value.IsNil() {
		return n.derive(opNot, kindBool, clientIn(n, v, wholeFamilies...))
	}
	addr, ok := parseAddress(literal.value.text)
	if !ok {
		c.fail(literal, `%.60q is not an IP address; use "ipmatch" for a prefix`, literal.value)
		return n
	}
	return c.prefixTest(n, v, netip.PrefixFrom(addr, addr.BitLen()))
}

func (c *checker) checkIPMatch(n *node) *node {
	left, right := n.args[0], n.args[1]
	c.want(n, left, kindString)
	c.want(n, right, kindString)
	if right.op != opConstant || c.fault != nil {
		return n
	}
	prefix, guess, ok := geotext.ParsePrefix(strings.TrimSpace(right.value.text))
	if !ok {
		c.fail(right, "%.60q is not an IP address or prefix", right.value)
		return n
	}
	if guess == geotext.HostBits {
		c.warn("%q %s; it is read as %v", right.value, guess, prefix)
	}
	if left.variable.isAddress() {
		return c.prefixTest(n, left.variable, prefix)
	}
	n.prefixes = []netip.Prefix{prefix}
	return c.settle(n)
}

func (c *checker) prefixTest(n *node, v variable, prefix netip.Prefix) *node {
	if !v.admits(prefix.Addr()) {
		c.warn("%v never matches: it is of the other address family than the variable", prefix)
	}
	return clientIn(n, v, prefix)
}

// clientIn tests the client against those prefixes that v can be in.
func clientIn(n *node, v variable, prefixes ...netip.Prefix) *node {
	test := n.derive(opClientIn, kindBool)
	test.uses = UsesAddress
	for _, prefix := range prefixes {
		if v.admits(prefix.Addr()) {
			test.prefixes = append(test.prefixes, prefix)
		}
	}
	return test
}
