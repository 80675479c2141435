package metadata

import (
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/ucdn/ucdn/internal/jsondoc"
)

// CrossoriginPolicy is MI.CrossoriginPolicy.
type CrossoriginPolicy struct {
	generic
	AllowOrigin      AccessControlAllowOrigin `mi:"allow-origin,required"`
	ExposeHeaders    []Token                  `mi:"expose-headers"`
	AllowMethods     []Token                  `mi:"allow-methods"`
	AllowHeaders     []Token                  `mi:"allow-headers"`
	AllowCredentials bool                     `mi:"allow-credentials"`
	MaxAge           *uint64                  `mi:"max-age"` // seconds
}

// AccessControlAllowOrigin lists the origins that may read a response.
type AccessControlAllowOrigin struct {
	AllowList []PatternMatch `mi:"allow-list,required"`
	// WildcardReturn answers with * rather than with the request's origin.
	WildcardReturn bool `mi:"wildcard-return,required"`
}

func (p *CrossoriginPolicy) validate(_ *decoder, n jsondoc.Node) {
	if p.AllowCredentials && p.AllowOrigin.WildcardReturn {
		n.Warnf("browsers refuse credentials when the allowed origin is *; set wildcard-return to false")
	}
}

// HasCORS reports whether a CORS policy is in force.
func (e *Effective) HasCORS() bool { return e != nil && e.cors != nil }

// CORS returns the headers that the policy adds to a response for a request
// with that Origin header. It is nil without a policy, and only Vary for an
// origin that is absent or not allowed.
func (e *Effective) CORS(origin string, preflight bool) http.Header {
	if !e.HasCORS() {
		return nil
	}
	p, header := e.cors, http.Header{"Vary": {"Origin"}}
	if !p.AllowOrigin.allows(origin) {
		return header
	}
	if p.AllowOrigin.WildcardReturn {
		origin = "*"
	}
	header.Set("Access-Control-Allow-Origin", origin)
	if p.AllowCredentials {
		header.Set("Access-Control-Allow-Credentials", "true")
	}
	setList(header, "Access-Control-Expose-Headers", p.ExposeHeaders)
	if preflight {
		setList(header, "Access-Control-Allow-Methods", p.AllowMethods)
		setList(header, "Access-Control-Allow-Headers", p.AllowHeaders)
		if p.MaxAge != nil {
			header.Set("Access-Control-Max-Age", strconv.FormatUint(*p.MaxAge, 10))
		}
	}
	return header
}

func (a *AccessControlAllowOrigin) allows(origin string) bool {
	// A star also matches slashes, so "https://evil.example/://ours.example" is kept out here.
	_, authority, _ := strings.Cut(origin, "://")
	if origin != "null" && (authority == "" || !httpguts.ValidHostHeader(authority) || !httpguts.ValidHeaderFieldValue(origin)) {
		return false
	}
	for i := range a.AllowList {
		if a.AllowList[i].matches(origin) {
			return true
		}
	}
	return false
}

func setList(header http.Header, name string, tokens []Token) {
	texts := make([]string, len(tokens))
	for i, token := range tokens {
		texts[i] = string(token)
	}
	if len(texts) > 0 {
		header.Set(name, strings.Join(texts, ", "))
	}
}
