package mel

import (
	"fmt"
	"strings"
	"unicode"
)

// excerptRunes is how much of a long line is shown on each side of the caret.
const excerptRunes = 60

// fault is an error at a byte offset of an expression.
type fault struct {
	source  string
	offset  int
	message string
}

func faultf(offset int, format string, args ...any) *fault {
	return &fault{offset: offset, message: fmt.Sprintf(format, args...)}
}

// in completes the fault with the expression that its offset refers to.
func (f *fault) in(source string) error {
	f.source = source
	return f
}

func (f *fault) Error() string {
	head := f.source[:f.offset]
	before := []rune(head[strings.LastIndexByte(head, '\n')+1:])
	rest, _, _ := strings.Cut(f.source[f.offset:], "\n")
	after := []rune(rest)

	place := fmt.Sprintf("column %d", len(before)+1)
	if strings.Contains(f.source, "\n") {
		place = fmt.Sprintf("line %d, %s", strings.Count(head, "\n")+1, place)
	}
	if len(before) > excerptRunes {
		before = append([]rune("..."), before[len(before)-excerptRunes:]...)
	}
	if len(after) > excerptRunes {
		after = append(after[:excerptRunes], []rune("...")...)
	}
	line := strings.Map(printable, string(before)+string(after))
	return fmt.Sprintf("%s: %s\n    %s\n    %s^", place, f.message, line, strings.Repeat(" ", len(before)))
}

// printable keeps a partner's control characters out of terminals and logs.
func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return ' '
}
