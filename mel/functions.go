package mel

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
)

type function struct {
	params     []kind
	optional   int  // how many of the last params may be left out
	hasPattern bool // the second argument is a regular expression
	result     kind
	apply      func(call) (Value, error)
}

// call is passed by value, so that the arguments stay on the stack.
type call struct {
	args   [3]Value
	count  int
	regexp *regexp.Regexp // the second argument, if it was compiled at load
}

var functions = map[string]*function{
	"integer":       {params: []kind{kindAny}, result: kindInt, apply: toInteger},
	"real":          {params: []kind{kindAny}, result: kindReal, apply: toReal},
	"string":        {params: []kind{kindAny}, result: kindString, apply: toString},
	"boolean":       {params: []kind{kindAny}, result: kindBool, apply: toBoolean},
	"upper":         {params: []kind{kindString}, result: kindString, apply: changeCase(strings.ToUpper)},
	"lower":         {params: []kind{kindString}, result: kindString, apply: changeCase(strings.ToLower)},
	"match":         {params: []kind{kindString, kindString}, hasPattern: true, result: kindString, apply: firstMatch},
	"match_replace": {params: []kind{kindString, kindString, kindString}, hasPattern: true, result: kindString, apply: replaceFirst},
	"add_query":     {params: []kind{kindString, kindString, kindAny}, optional: 1, result: kindString, apply: addQuery},
	"remove_query":  {params: []kind{kindString, kindString}, result: kindString, apply: removeQuery},
	"path_element":  {params: []kind{kindString, kindInt, kindInt}, optional: 1, result: kindString, apply: pathElement},
}

func (f *function) arity() string {
	switch most := len(f.params); {
	case f.optional > 0:
		return fmt.Sprintf("%d or %d arguments", most-f.optional, most)
	case most == 1:
		return "1 argument"
	default:
		return fmt.Sprintf("%d arguments", most)
	}
}

// asNumber is [Value.number] for the conversions, which also take a Boolean and nil.
func asNumber(v Value) (Value, error) {
	switch v.kind {
	case kindNil:
		return v, nil
	case kindBool:
		return intValue(v.bits), nil
	default:
		return v.number()
	}
}

func toInteger(c call) (Value, error) {
	v, err := asNumber(c.args[0])
	if v.kind != kindReal {
		return v, err
	}
	if math.Abs(v.real()) >= 1<<63 {
		return Value{}, errOverflow
	}
	return intValue(int64(v.real())), nil
}

func toReal(c call) (Value, error) {
	v, err := asNumber(c.args[0])
	if v.kind != kindInt {
		return v, err
	}
	return realValue(v.real()), nil
}

func toString(c call) (Value, error) { return stringValue(c.args[0].joined()), nil }

func toBoolean(c call) (Value, error) {
	v := c.args[0]
	if v.kind == kindString {
		return boolValue(v.text != "" && !strings.EqualFold(v.text, "false")), nil
	}
	return boolValue(v.real() != 0), nil
}

// changeCase passes nil through, so that an unknown country does not become
// an empty one.
func changeCase(change func(string) string) func(call) (Value, error) {
	return func(c call) (Value, error) {
		v := c.args[0]
		v.text = change(v.text)
		return v, nil
	}
}

func firstMatch(c call) (Value, error) {
	re, err := regexpFor(c.regexp, c.args[1].joined(), false)
	if err != nil {
		return Value{}, err
	}
	return stringValue(re.FindString(c.args[0].joined())), nil
}

func replaceFirst(c call) (Value, error) {
	re, err := regexpFor(c.regexp, c.args[1].joined(), false)
	if err != nil {
		return Value{}, err
	}
	input, template := c.args[0].joined(), c.args[2].joined()
	groups := re.FindStringSubmatchIndex(input)
	if groups == nil {
		return stringValue(input), nil
	}
	var out strings.Builder
	out.WriteString(input[:groups[0]])
	for template != "" {
		group, length := groupReference(re, template)
		switch {
		case length == 0 && strings.HasPrefix(template, "$$"):
			out.WriteByte('$')
			length = 2
		case length == 0:
			out.WriteByte(template[0])
			length = 1
		case 2*group < len(groups) && groups[2*group] >= 0:
			out.WriteString(input[groups[2*group]:groups[2*group+1]])
		}
		if out.Len() > maxStringBytes {
			return Value{}, errTooLong
		}
		template = template[length:]
	}
	out.WriteString(input[groups[1]:])
	return stringValue(out.String()), nil
}

// groupReference reads $1, \1, ${1} or ${name} at the start of template. Unlike
// regexp.Expand it ends "$1_hd" after the digit, as PCRE does.
func groupReference(re *regexp.Regexp, template string) (group, length int) {
	if len(template) > 1 && (template[0] == '$' || template[0] == '\\') && isDigit(template[1]) {
		return int(template[1] - '0'), 2
	}
	if !strings.HasPrefix(template, "${") {
		return 0, 0
	}
	end := 2
	for end < len(template) && isNameByte(template[end]) {
		end++
	}
	if end == len(template) || template[end] != '}' {
		return 0, 0
	}
	name := template[2:end]
	if number, ok := stringValue(name).Int(); ok && number <= int64(re.NumSubexp()) {
		return int(number), end + 1
	}
	if named := re.SubexpIndex(name); named >= 0 {
		return named, end + 1
	}
	return 0, 0
}

// queryParts is a URI or a bare query, split around the query.
type queryParts struct {
	head, query, fragment string
	bare                  bool
}

func splitQuery(input string) queryParts {
	var parts queryParts
	if at := strings.IndexByte(input, '#'); at >= 0 {
		input, parts.fragment = input[:at], input[at:]
	}
	// A bare query may hold a URI in a value, so only what precedes its first "=" tells.
	lead, _, _ := strings.Cut(input, "=")
	if parts.bare = !strings.ContainsAny(lead, "/?"); parts.bare {
		parts.query = input
	} else {
		parts.head, parts.query, _ = strings.Cut(input, "?")
	}
	return parts
}

func (p queryParts) with(query string) Value {
	if !p.bare && query != "" {
		query = "?" + query
	}
	return stringValue(p.head + query + p.fragment)
}

func addQuery(c call) (Value, error) {
	parts := splitQuery(c.args[0].joined())
	element := escapeQuery(c.args[1].joined(), "=")
	if value := c.args[2]; !value.IsNil() {
		element += "=" + escapeQuery(value.joined(), "")
	}
	if parts.query != "" {
		element = parts.query + "&" + element
	}
	return parts.with(element), nil
}

// escapeQuery encodes what cannot stand in a query element, so that a value
// from a request cannot add elements. Existing escapes stay as they are.
func escapeQuery(text, alsoEscape string) string {
	var out strings.Builder
	for i := range len(text) {
		c := text[i]
		if (isNameByte(c) || strings.IndexByte("-.~!$'()*+,;=:@/?%", c) >= 0) && strings.IndexByte(alsoEscape, c) < 0 {
			out.WriteByte(c)
		} else {
			fmt.Fprintf(&out, "%%%02X", c)
		}
	}
	return out.String()
}

func removeQuery(c call) (Value, error) {
	parts := splitQuery(c.args[0].joined())
	var kept []string
	for element := range strings.SplitSeq(parts.query, "&") {
		if name, _, _ := strings.Cut(element, "="); name != c.args[1].joined() {
			kept = append(kept, element)
		}
	}
	return parts.with(strings.Join(kept, "&")), nil
}

func pathElement(c call) (Value, error) {
	first, okFirst := c.args[1].Int()
	last, okLast := c.args[c.count-1].Int()
	if !okFirst || !okLast {
		return Value{}, errors.New("a path position must be an integer")
	}
	path := strings.TrimPrefix(pathOf(c.args[0].joined()), "/")
	count := int64(strings.Count(path, "/")) + 1
	if first < 0 {
		first += count + 1
	}
	if last < 0 {
		last += count + 1
	}
	first, last = max(first, 1), min(last, count)
	if first > last {
		return stringValue(""), nil
	}
	for range first - 1 {
		_, path, _ = strings.Cut(path, "/")
	}
	for range count - last {
		path = path[:strings.LastIndexByte(path, '/')]
	}
	return stringValue(path), nil
}

// pathOf drops a URI's scheme, authority, query and fragment.
func pathOf(uri string) string {
	if end := strings.IndexAny(uri, "?#"); end >= 0 {
		uri = uri[:end]
	}
	if scheme, rest, ok := strings.Cut(uri, "://"); ok && !strings.Contains(scheme, "/") {
		_, uri, _ = strings.Cut(rest, "/")
	}
	return uri
}
