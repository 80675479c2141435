package mel

import "strings"

// typicalBytes is the length that estimates assume for a variable or a number.
const typicalBytes = 64

// estimate sets the likely length of n's value and the steps to compute it,
// from those of its arguments. It returns the steps of n alone. A short
// expression can build long strings and search them, and must be refused
// before anything, constant folding included, runs it.
func (n *node) estimate() (steps int) {
	read, below := 0, 0
	for _, arg := range n.args {
		read, below = read+arg.length, below+arg.steps
	}
	n.length, steps = min(n.estimateLength(read), maxStringBytes), 1+read
	switch {
	case n.op == opGlob:
		steps += n.args[0].length * n.args[1].length
	case n.op == opRegexp || n.function != nil && n.function.hasPattern:
		size := n.regexpSteps
		if n.regexp == nil {
			size = maxRegexpSteps
		}
		steps += size * max(n.args[0].length, typicalBytes)
	}
	n.steps = min(below+steps, maxSteps+1)
	return steps
}

func (n *node) estimateLength(read int) int {
	switch {
	case n.kinds == kindBool:
		return 1
	case n.op == opConstant && n.kinds == kindString:
		return len(n.value.text)
	case n.op == opVariable || n.kinds&kindString == 0:
		return typicalBytes
	case n.function == functions["match_replace"]:
		template := n.args[2]
		groups := template.length
		if template.op == opConstant {
			groups = strings.Count(template.value.text, "$") + strings.Count(template.value.text, `\`)
		}
		return read + groups*n.args[0].length
	case n.function == functions["add_query"]:
		return read + 2*(read-n.args[0].length) + 2 // every added byte may be escaped
	default:
		return read
	}
}
