package mel_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/mel"
)

func TestCompileErrors(t *testing.T) {
	for src, want := range map[string]string{
		``:                                  `column 1: expected a value, but the expression ends`,
		`(1 + 2`:                            `column 7: expected ")", but the expression ends`,
		`1 2`:                               `column 3: expected an operator, found "2"`,
		`true AND true`:                     `column 6: expected an operator, found "AND"`,
		`true ? 1`:                          `column 9: expected ":", but the expression ends`,
		`lower('a',)`:                       `column 11: expected a value, found ")"`,
		`'abc`:                              `column 1: string has no closing quote`,
		`true && true`:                      `column 6: unexpected character '&'; write "and"`,
		`req.h.a . ‘-‘`:                     `column 11: unexpected character '‘'; use straight quotes`,
		`1 < 2 < 3`:                         `column 7: comparisons do not chain; use "and" or brackets`,
		`99999999999999999999`:              `column 1: number is out of range`,
		`ep.contry == 'us'`:                 `column 1: unknown variable "ep.contry"; did you mean "ep.country"?`,
		`ep.country == us`:                  `column 15: unknown variable "us"; a string needs quotes`,
		`lowr('a')`:                         `column 1: unknown function "lowr"; did you mean "lower"?`,
		`lower()`:                           `column 1: "lower" takes 1 argument, not 0`,
		`path_element('a')`:                 `column 1: "path_element" takes 2 or 3 arguments, not 1`,
		`lower(1)`:                          `column 7: "lower" needs a string, not an integer`,
		`req.h.a and true`:                  `column 1: "and" needs a Boolean, not a string`,
		`1 ? 2 : 3`:                         `column 1: "?" needs a Boolean, not an integer`,
		`'a' + 1`:                           `column 1: "+" needs a number, not a string`,
		`1.5 % 2`:                           `column 1: "%" needs an integer, not a real`,
		`true < 1`:                          `column 1: "<" needs a number, not a Boolean`,
		`ep.country == 5`:                   `column 12: cannot compare a string with an integer`,
		`ep.asn == 'x'`:                     `column 11: "x" is not an AS number such as 64496 or 'as64496'`,
		`ep.ipv4addr == '10/8'`:             `column 16: "10/8" is not an IP address; use "ipmatch" for a prefix`,
		`ep.ipv4addr ipmatch '10.0.0.0/33'`: `column 21: "10.0.0.0/33" is not an IP address or prefix`,
		`ep.asn ipmatch '10/8'`:             `column 1: "ipmatch" needs a string, not an integer`,
		`req.uri ~= '('`:                    `column 12: bad regular expression: missing closing )`,
		"true and\n  nope()":                `line 2, column 3: unknown function "nope"`,
	} {
		_, err := mel.Compile(src)
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", src, err, want)
		}
	}
}

func TestCaretStaysUnderThePlaceInALongLine(t *testing.T) {
	_, err := mel.Compile(strings.Repeat("'é\x1b' . ", 50) + "oops" + strings.Repeat(" . 'x'", 50))
	lines := strings.Split(err.Error(), "\n")
	excerpt, column := []rune(lines[1]), strings.Index(lines[2], "^")
	if len(excerpt) > 140 || string(excerpt[column:column+4]) != "oops" || strings.Contains(lines[1], "\x1b") {
		t.Errorf("got:\n%v", err)
	}
}

func TestBacktrackingIsRefusedByName(t *testing.T) {
	for pattern, name := range map[string]string{
		`a(?=b)`: "lookahead", `(?i)a(?!b)`: "lookahead", `(?<=a)b`: "lookbehind", `(?<!a)b`: "lookbehind",
		`(a)\1`: "a backreference", `(?P<n>a)(?P=n)`: "a backreference", `(?<n>a)\k<n>`: "a backreference",
		`(?>a)`: "an atomic group", `a++`: "a possessive quantifier", `a{2}+`: "a possessive quantifier",
		`(?R)`: "recursion", `(a)(?1)`: "recursion", `(a)?(?(1)b|c)`: "a conditional group",
	} {
		_, err := mel.Compile(`match(req.uri, '` + pattern + `')`)
		if err == nil || !strings.Contains(err.Error(), "uses "+name+", which needs backtracking") {
			t.Errorf("%s: %v", pattern, err)
		}
	}
}

func TestLimits(t *testing.T) {
	for want, sources := range map[string][]string{
		"the limit is 65536": {strings.Repeat(" ", 70_000) + "1"},
		"nested more than 200 deep": {
			strings.Repeat("(", 30_000), strings.Repeat("!", 30_000) + "true", strings.Repeat("not ", 9000) + "true",
			strings.Repeat("1+", 30_000) + "1", strings.Repeat("true?1:", 9000) + "1", strings.Repeat("lower(", 9000),
		},
		"limit of 4096 bytes":  {"req.uri *= '" + strings.Repeat("a", 5000) + "'", "req.uri ~= '" + strings.Repeat("a", 5000) + "'"},
		"limit of 20000 steps": {strings.Repeat("req.uri ~= 'a{999}' or ", 30) + "true"},
		"limit of 10000000 steps": {
			"'" + strings.Repeat("a", 50_000) + "' ~= 'a{999}b'",
			"ep.asn . '" + strings.Repeat("a", 50_000) + "' *= '*" + strings.Repeat("a", 4000) + "b'",
			strings.Repeat("match_replace(", 8) + "ep.country" + strings.Repeat(", '.*', '$0$0$0$0')", 8) + " ~= 'a{999}b'",
		},
		`must have no "or"`: {`(req.uri == ('a' or 'b') ? 'a' : 'b') == ('a' or 'b')`},
	} {
		for _, src := range sources {
			if _, err := mel.Compile(src); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%.30s: got %v, want %s", src, err, want)
			}
		}
	}
	checkValues(t, viewer(), map[string]string{strings.Repeat("ep.asn == 1 or ", 4000) + "true": "true"})
}

func TestRuntimeErrorsQuoteNoValue(t *testing.T) {
	env := viewer()
	env.Header = http.Header{"Key": {"hunter2("}, "Big": {strings.Repeat("x", 100_000)}, "Odd": {"NaN"}}
	for src, want := range map[string]string{
		`1 / 0`: "division by zero", `1.5 / 0`: "division by zero", `1 % (req.uri.query.n - 3)`: "division by zero",
		`integer(req.h.key)`: "not a number", `req.h.key > 1`: "not a number", `real(req.h.odd)`: "not a number",
		`9223372036854775807 + 1`: "out of range", `-9223372036854775807 - 2`: "out of range", `4294967296 * 4294967296`: "out of range",
		`(-9223372036854775807 - 1) / -1`: "out of range", `1e308 * 10`: "out of range", `integer(1e19)`: "out of range",
		`req.uri ~= req.h.key`: "bad regular expression", `ep.ipv4addr ipmatch req.h.key`: "not an IP address",
		`req.h.big . req.h.big`: "longer than the limit", `match_replace(req.h.big, '.*', '$0$0')`: "longer than the limit",
		`req.uri *= req.h.big`: "longer than the limit", `path_element(req.uri, req.h.key)`: "must be an integer",
		`not 1 / 0 == 1`: "division by zero",
	} {
		matches, err := compile(t, src).Match(env)
		if matches || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, %v; want %s", src, matches, err, want)
		}
	}
}
