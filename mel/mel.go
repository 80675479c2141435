// Package mel implements the CDNI Metadata Expression Language: the language
// of draft-goldstein-cdni-metadata-model-extensions, with the ep.* variables
// and the spellings of the named-footprints draft.
//
// [Compile] parses and type-checks an expression once. The resulting [Program]
// is immutable and may be evaluated by many goroutines. Comparisons and matches
// do not allocate. The language reference is docs/mel.md.
package mel

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
)

// Limits on what an expression may cost. Expressions come from partners.
const (
	maxSourceBytes  = 64 << 10
	maxDepth        = 200
	maxPatternBytes = 4 << 10
	maxRegexpSteps  = 20_000     // instructions, over all of an expression's patterns
	maxSteps        = 10_000_000 // in one evaluation, as estimated when compiling
	maxStringBytes  = 128 << 10
)

// Env holds the values of the variables. Evaluation only reads it. In the zero
// Env every variable is nil.
type Env struct {
	// Client is the viewer's address. An IPv4-mapped address counts as IPv4.
	Client netip.Addr
	// ASN is the client's autonomous system, or 0 if unknown.
	ASN uint32
	// Country is an ISO 3166-1 alpha-2 code, or empty if unknown.
	Country string
	// Subdivisions are ISO 3166-2 codes such as "gb-eng", widest first.
	Subdivisions []string

	// Method is empty when there is no HTTP request, as in DNS routing.
	Method string
	// Scheme is "http" or "https".
	Scheme string
	// Host is the value of req.h.host unless Header has one.
	Host string
	// URI is the path and query as the client sent them.
	URI string
	// Header holds the request's fields under canonical keys.
	Header http.Header

	// Status is the response's status code, or 0 if there is none yet.
	Status int
	// ResponseHeader holds the response's fields under canonical keys.
	ResponseHeader http.Header
}

// Uses is the set of inputs that an expression reads.
type Uses uint8

// The inputs of an expression.
const (
	UsesAddress     Uses = 1 << iota // ep.ipv4addr, ep.ipv6addr, req.clientip
	UsesASN                          // ep.asn
	UsesCountry                      // ep.country
	UsesSubdivision                  // ep.subdivision
	UsesRequest                      // any other req.*
	UsesResponse                     // resp.*
)

// Program is a compiled expression. It is safe for concurrent use.
type Program struct {
	source   string // the whole expression, even when root is a part of it
	root     *node
	text     string
	warnings []string
}

// Compile parses and checks an expression. The text of its error gives the
// cause, then the expression with a caret under the place.
func Compile(src string) (*Program, error) {
	if len(src) > maxSourceBytes {
		return nil, fmt.Errorf("expression is %d bytes long; the limit is %d", len(src), maxSourceBytes)
	}
	root, warnings, f := parse(src)
	if f != nil {
		return nil, f.in(src)
	}
	return &Program{source: src, root: root, text: src, warnings: warnings}, nil
}

// Eval returns the expression's value. Its error never quotes a variable's
// value, so it is safe to log.
func (p *Program) Eval(env *Env) (Value, error) {
	v, f := p.root.eval(env)
	if f != nil {
		return Value{}, f.in(p.source)
	}
	return v, nil
}

// Match reports whether the value is true. A value of another type is no match.
func (p *Program) Match(env *Env) (bool, error) {
	v, err := p.Eval(env)
	return v.isTrue(), err
}

// Uses returns the inputs that the expression reads.
func (p *Program) Uses() Uses { return p.root.uses }

// Warnings lists the places where the compiler had to guess the author's meaning.
func (p *Program) Warnings() []string { return slices.Clone(p.warnings) }

// String returns the expression's text.
func (p *Program) String() string { return p.text }
