package mel

import (
	"fmt"
	"slices"
	"strconv"
)

var (
	comparisonOperators = map[string]opcode{
		"==": opEqual, "=": opEqual, "!=": opNotEqual,
		"<": opLess, "<=": opLessEqual, ">": opGreater, ">=": opGreaterEqual,
		"*=": opGlob, "~=": opRegexp, "ipmatch": opIPMatch,
	}
	sumOperators     = map[string]opcode{"+": opAdd, "-": opSubtract}
	productOperators = map[string]opcode{"*": opMultiply, "/": opDivide, "%": opModulo}
	keywordValues    = map[string]Value{"true": boolValue(true), "false": boolValue(false), "nil": {}}
)

// parser has one method per level of precedence, loosest first. After the
// first fault it sees only the end of the input, so every method returns soon.
type parser struct {
	tokens     []token
	next       int
	depth      int
	awaitColon bool // in the middle operand of ?:, outside any bracket
	fault      *fault
	warnings   []string
}

// parse returns the checked tree of src.
func parse(src string) (*node, []string, *fault) {
	tokens, f := lex(src)
	if f != nil {
		return nil, nil, f
	}
	p := parser{tokens: tokens}
	root := p.conditional()
	if p.peek().kind != tokenEnd {
		p.expected("an operator")
	}
	if p.fault != nil {
		return nil, nil, p.fault
	}
	c := checker{source: src, warnings: p.warnings, regexpBudget: maxRegexpSteps}
	root = c.check(root)
	return root, c.warnings, c.fault
}

func (p *parser) peek() token { return p.tokens[p.next] }

func (p *parser) take() token {
	t := p.peek()
	if t.kind != tokenEnd {
		p.next++
	}
	return t
}

func (p *parser) at(symbol string) bool {
	return p.peek().kind == tokenSymbol && p.peek().text == symbol
}

func (p *parser) accept(symbol string) bool {
	found := p.at(symbol)
	if found {
		p.take()
	}
	return found
}

func (p *parser) require(symbol string) {
	if !p.accept(symbol) {
		p.expected(strconv.Quote(symbol))
	}
}

func (p *parser) operator(set map[string]opcode) (opcode, bool) {
	op, ok := set[p.peek().text]
	return op, ok && p.peek().kind == tokenSymbol
}

func (p *parser) fail(offset int, format string, args ...any) {
	if p.fault == nil {
		p.fault = faultf(offset, format, args...)
	}
	p.next = len(p.tokens) - 1
}

func (p *parser) expected(what string) {
	if t := p.peek(); t.kind == tokenEnd {
		p.fail(t.start, "expected %s, but the expression ends", what)
	} else {
		p.fail(t.start, "expected %s, found %.40q", what, t.text)
	}
}

// finish makes a node that spans the tokens from start to the last one taken.
func (p *parser) finish(op opcode, start int, at token, args ...*node) *node {
	end := p.tokens[max(p.next-1, 0)].end
	return &node{op: op, name: at.text, at: at.start, start: start, end: max(start, end), args: args}
}

func (p *parser) deepen() {
	if p.depth++; p.depth > maxDepth {
		p.fail(p.peek().start, "expression is nested more than %d deep", maxDepth)
	}
}

func (p *parser) nested(operand func() *node) *node {
	p.deepen()
	defer func() { p.depth-- }()
	return operand()
}

// enclosed parses a whole expression that ends at a bracket, a comma or a colon.
func (p *parser) enclosed(awaitColon bool) *node {
	defer func(outer bool) { p.awaitColon = outer }(p.awaitColon)
	p.awaitColon = awaitColon
	return p.nested(p.conditional)
}

func (p *parser) conditional() *node {
	start := p.peek().start
	condition := p.disjunction()
	if !p.at("?") {
		return condition
	}
	mark := p.take()
	then := p.enclosed(true)
	p.require(":")
	otherwise := p.nested(p.conditional)
	return p.finish(opConditional, start, mark, condition, then, otherwise)
}

func (p *parser) disjunction() *node   { return p.list("or", opOr, p.conjunction) }
func (p *parser) conjunction() *node   { return p.list("and", opAnd, p.negation) }
func (p *parser) concatenation() *node { return p.list(".", opConcat, p.sum) }
func (p *parser) sum() *node           { return p.chain(sumOperators, p.product) }
func (p *parser) product() *node       { return p.chain(productOperators, p.unary) }

// list parses an associative operator into one flat node, however long it is.
func (p *parser) list(symbol string, op opcode, operand func() *node) *node {
	start := p.peek().start
	first := operand()
	if !p.at(symbol) {
		return first
	}
	mark, args := p.peek(), []*node{first}
	for p.accept(symbol) {
		args = append(args, operand())
	}
	return p.finish(op, start, mark, args...)
}

// chain parses operators that group from the left.
func (p *parser) chain(set map[string]opcode, operand func() *node) *node {
	defer func(outer int) { p.depth = outer }(p.depth)
	start := p.peek().start
	left := operand()
	for op, ok := p.operator(set); ok; op, ok = p.operator(set) {
		mark := p.take()
		p.deepen()
		right := operand()
		left = p.finish(op, start, mark, left, right)
	}
	return left
}

func (p *parser) negation() *node {
	if !p.at("not") {
		return p.comparison()
	}
	mark := p.take()
	return p.finish(opNot, mark.start, mark, p.nested(p.negation))
}

func (p *parser) comparison() *node {
	start := p.peek().start
	left := p.concatenation()
	op, ok := p.operator(comparisonOperators)
	if !ok {
		return left
	}
	mark := p.take()
	right := p.concatenation()
	if _, again := p.operator(comparisonOperators); again {
		p.fail(p.peek().start, `comparisons do not chain; use "and" or brackets`)
	}
	return p.finish(op, start, mark, left, right)
}

func (p *parser) unary() *node {
	mark := p.peek()
	switch {
	case p.accept("!"):
		return p.finish(opNot, mark.start, mark, p.nested(p.unary))
	case p.accept("-"):
		zero := &node{op: opConstant, value: intValue(0)}
		return p.finish(opSubtract, mark.start, mark, zero, p.nested(p.unary))
	default:
		return p.primary()
	}
}

func (p *parser) primary() *node {
	switch t := p.peek(); {
	case t.kind == tokenString:
		return p.constant(p.take(), stringValue(t.text))
	case t.kind == tokenNumber:
		return p.number()
	case t.kind == tokenName:
		return p.name()
	case p.accept("("):
		inner := p.enclosed(false)
		p.require(")")
		return inner
	default:
		p.expected("a value")
		return &node{}
	}
}

func (p *parser) constant(t token, v Value) *node {
	n := p.finish(opConstant, t.start, t)
	n.value = v
	return n
}

func (p *parser) number() *node {
	t := p.take()
	v, err := stringValue(t.text).number()
	if err != nil {
		p.fail(t.start, "%v", err)
	}
	// The footprint draft writes an AS number as 1234:1. Where ?: awaits its
	// colon, the colon is that one.
	if v.kind == kindInt && !p.awaitColon && p.at(":") {
		if after := p.tokens[p.next+1]; after.kind == tokenNumber && after.start == t.end+1 {
			p.next += 2
			p.warnings = appendOnce(p.warnings, qualifiedASNWarning(t.text+":"+after.text, v.bits))
		}
	}
	return p.constant(t, v)
}

func (p *parser) name() *node {
	t := p.take()
	if v, ok := keywordValues[t.text]; ok {
		return p.constant(t, v)
	}
	if !p.accept("(") {
		return p.finish(opVariable, t.start, t)
	}
	var args []*node
	for more := !p.at(")"); more; more = p.accept(",") {
		args = append(args, p.enclosed(false))
	}
	p.require(")")
	return p.finish(opCall, t.start, t, args...)
}

func qualifiedASNWarning(written string, asn int64) string {
	return fmt.Sprintf("%.40q is read as AS %d; what follows the colon is ignored", written, asn)
}

// appendOnce adds a warning unless it is a repeat or there are plenty already.
func appendOnce(warnings []string, warning string) []string {
	const plenty = 20
	if len(warnings) >= plenty || slices.Contains(warnings, warning) {
		return warnings
	}
	return append(warnings, warning)
}
