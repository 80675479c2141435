package mel

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"
)

var errLongPattern = fmt.Errorf("pattern is longer than the limit of %d bytes", maxPatternBytes)

// backtracking names the PCRE constructs that no linear-time engine has, each
// by how the text that Go's parser stops at begins.
var backtracking = []struct {
	start *regexp.Regexp
	name  string
}{
	{regexp.MustCompile(`^\(\?[=!]`), "lookahead"},
	{regexp.MustCompile(`^\(\?<[=!]`), "lookbehind"},
	{regexp.MustCompile(`^\(\?>`), "an atomic group"},
	{regexp.MustCompile(`^\(\?\(`), "a conditional group"},
	{regexp.MustCompile(`^(\\[1-9gk]|\(\?P=)`), "a backreference"},
	{regexp.MustCompile(`^\(\?([R&+0-9]|-[0-9]|P>)`), "recursion"},
	{regexp.MustCompile(`^([*+?]|\{[0-9,]+\})\+`), "a possessive quantifier"},
	{regexp.MustCompile(`^\\K`), `\K`},
}

// compileRegexp compiles pattern and takes its size out of budget. Its error
// does not quote the pattern, which may come from a request.
func compileRegexp(pattern string, foldCase bool, budget *int) (*regexp.Regexp, error) {
	if len(pattern) > maxPatternBytes {
		return nil, errLongPattern
	}
	if foldCase {
		pattern = "(?i)" + pattern
	}
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return nil, explainRegexpError(pattern, err)
	}
	if *budget -= regexpSteps(parsed); *budget < 0 {
		return nil, fmt.Errorf("regular expressions expand to more than the limit of %d steps", maxRegexpSteps)
	}
	re, err := regexp.Compile(pattern)
	if err != nil {
		return nil, explainRegexpError(pattern, err)
	}
	return re, nil
}

// regexpSteps estimates the compiled size without paying for the compilation.
func regexpSteps(re *syntax.Regexp) int {
	steps := 1
	if re.Op == syntax.OpLiteral {
		steps = len(re.Rune)
	}
	for _, sub := range re.Sub {
		steps += regexpSteps(sub)
	}
	if re.Op == syntax.OpRepeat {
		steps *= max(re.Min, re.Max, 1)
	}
	return steps
}

func explainRegexpError(pattern string, err error) error {
	parseErr, ok := errors.AsType[*syntax.Error](err)
	if !ok {
		return errors.New("bad regular expression")
	}
	// The parser quotes too little of some constructs to tell them apart, and
	// its excerpt may also stand earlier in the pattern.
	for rest := pattern; parseErr.Expr != ""; rest = rest[1:] {
		at := strings.Index(rest, parseErr.Expr)
		if at < 0 {
			break
		}
		rest = rest[at:]
		for _, construct := range backtracking {
			if construct.start.MatchString(rest) {
				return fmt.Errorf("regular expression uses %s, which needs backtracking and is not supported", construct.name)
			}
		}
	}
	return fmt.Errorf("bad regular expression: %s", parseErr.Code)
}

// regexpFor returns the pattern compiled at load or, failing that, compiles it now.
func regexpFor(compiled *regexp.Regexp, pattern string, foldCase bool) (*regexp.Regexp, error) {
	if compiled != nil {
		return compiled, nil
	}
	budget := maxRegexpSteps
	return compileRegexp(pattern, foldCase, &budget)
}

// matchGlob matches all of text. Only the latest star is ever retried, so the
// work is at most the product of the two lengths.
func matchGlob(pattern, text string) (bool, error) {
	if len(pattern) > maxPatternBytes {
		return false, errLongPattern
	}
	p, t, retryP, retryT := 0, 0, -1, 0
	for t < len(text) {
		if p < len(pattern) && pattern[p] == '*' {
			if p++; p == len(pattern) {
				return true, nil
			}
			retryP, retryT = p, t
			continue
		}
		if usedP, usedT := matchGlobItem(pattern[p:], text[t:]); usedP > 0 {
			p, t = p+usedP, t+usedT
			continue
		}
		if retryP < 0 {
			return false, nil
		}
		_, width := utf8.DecodeRuneInString(text[retryT:])
		retryT += width
		p, t = retryP, retryT
	}
	return strings.TrimLeft(pattern[p:], "*") == "", nil
}

// matchGlobItem matches the first item of pattern against the start of text,
// and returns the bytes used of each, or zeros.
func matchGlobItem(pattern, text string) (usedPattern, usedText int) {
	if pattern == "" {
		return 0, 0
	}
	switch pattern[0] {
	case '?':
		_, width := utf8.DecodeRuneInString(text)
		return 1, width
	case '[':
		r, width := utf8.DecodeRuneInString(text)
		if length, holds := matchGlobClass(pattern, r); holds {
			return length, width
		} else if length > 0 {
			return 0, 0
		}
	case '\\':
		if len(pattern) > 1 {
			usedPattern = 1
		}
	}
	if pattern[usedPattern] != text[0] {
		return 0, 0
	}
	return usedPattern + 1, 1
}

// matchGlobClass tests r against the class that starts pattern. The length is 0
// if the bracket is never closed, and so stands for itself.
func matchGlobClass(pattern string, r rune) (length int, holds bool) {
	body := pattern[1:]
	negated := strings.HasPrefix(body, "!") || strings.HasPrefix(body, "^")
	if negated {
		body = body[1:]
	}
	for first := true; body != ""; first = false {
		if body[0] == ']' && !first {
			return len(pattern) - len(body) + 1, holds != negated
		}
		low, width := utf8.DecodeRuneInString(body)
		high := low
		if body = body[width:]; len(body) > 1 && body[0] == '-' && body[1] != ']' {
			high, width = utf8.DecodeRuneInString(body[1:])
			body = body[1+width:]
		}
		holds = holds || low <= r && r <= high
	}
	return 0, false
}
