package metadata

import (
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

// ProcessingStages is MI.ProcessingStages. Each stage's rules run in order.
type ProcessingStages struct {
	generic
	ClientRequest  []StageRules `mi:"client-request"`
	OriginRequest  []StageRules `mi:"origin-request"`
	OriginResponse []StageRules `mi:"origin-response"`
	ClientResponse []StageRules `mi:"client-response"`
}

func (p *ProcessingStages) decode(d *decoder, n jsondoc.Node) {
	if d.inStage {
		n.Errorf("processing stages cannot hold processing stages")
		return
	}
	d.inStage = true
	d.follow(n, "MI.ProcessingStages", func(n jsondoc.Node) { d.decodeStruct(n, reflect.ValueOf(p).Elem()) })
	d.inStage = false
}

func (p *ProcessingStages) validate(d *decoder, _ jsondoc.Node) {
	for _, rule := range slices.Concat(p.OriginResponse, p.ClientResponse) {
		for _, action := range rule.StageMetadata {
			if action.RequestTransform != nil {
				d.report.Errorf("%s: a response stage cannot have a request-transform", rule.place)
			}
		}
	}
}

// StageRules is one rule: what to apply, and when.
type StageRules struct {
	// Match is nil for a rule that always applies.
	Match         *ExpressionMatch `mi:"match"`
	StageMetadata []StageMetadata  `mi:"stage-metadata,required"`

	place string
}

func (r *StageRules) validate(_ *decoder, n jsondoc.Node) { r.place = n.Place() }

// ExpressionMatch is the condition of a rule.
type ExpressionMatch struct {
	Expression *mel.Program `mi:"expression,required"`
}

// StageMetadata is what a rule applies.
type StageMetadata struct {
	GenericMetadata   []Object           `mi:"generic-metadata"`
	RequestTransform  *RequestTransform  `mi:"request-transform"`
	ResponseTransform *ResponseTransform `mi:"response-transform"`
}

// RequestTransform changes the request that later rules and stages see.
type RequestTransform struct {
	Headers *HeaderTransform `mi:"headers"`
	URI     *Dynamic         `mi:"uri" flag:"uri-is-expression"`
}

func (t *RequestTransform) validate(_ *decoder, n jsondoc.Node) {
	if t.URI.isLiteral() && !isRequestURI(t.URI.Literal) {
		n.Get("uri").Errorf("a URI starts with / and has no space or control character; for an expression, set uri-is-expression")
	}
	if t.Headers != nil && t.Headers.status != nil {
		n.Get("headers").Errorf("response-status belongs in a response-transform")
	}
}

func isRequestURI(uri string) bool {
	return strings.HasPrefix(uri, "/") && !strings.ContainsFunc(uri, func(r rune) bool { return r <= ' ' || r == 0x7f })
}

// ResponseTransform changes the response, or replaces it with Synthetic.
type ResponseTransform struct {
	Headers   *HeaderTransform   `mi:"headers"`
	Status    *Dynamic           `mi:"response-status" flag:"status-is-expression"`
	Synthetic *SyntheticResponse `mi:"synthetic"`
}

func (t *ResponseTransform) validate(_ *decoder, n jsondoc.Node) {
	if t.Status == nil && t.Headers != nil {
		t.Status = t.Headers.status
	}
	checkStatus(n, t.Status)
}

// SyntheticResponse is a response made without the origin.
type SyntheticResponse struct {
	Headers []HTTPHeader `mi:"headers"`
	Status  *Dynamic     `mi:"response-status,required" flag:"status-is-expression"`
	Body    *Dynamic     `mi:"body" alias:"response-body" flag:"body-is-expression"`
}

func (s *SyntheticResponse) validate(_ *decoder, n jsondoc.Node) { checkStatus(n, s.Status) }

func checkStatus(n jsondoc.Node, status *Dynamic) {
	if !status.isLiteral() {
		return
	}
	code, ok := parseStatus(status.Literal)
	if !ok {
		n.Errorf("response-status %.60q is not from 200 to 599; for an expression, set status-is-expression", status.Literal)
	}
	status.Literal = strconv.Itoa(code)
}

func parseStatus(text string) (int, bool) {
	code, err := strconv.Atoi(strings.TrimSpace(text))
	return code, err == nil && 200 <= code && code <= 599
}

// HeaderTransform deletes, then replaces, then adds headers. All values are
// computed first, so one transform can rename a header.
type HeaderTransform struct {
	Add     []HTTPHeader `mi:"add"`
	Replace []HTTPHeader `mi:"replace"`
	Delete  []Token      `mi:"delete"`

	removed []string     // canonical names of Delete and Replace
	added   []HTTPHeader // Replace, then Add
	status  *Dynamic     // one of the draft's examples puts response-status here
}

func (t *HeaderTransform) decode(d *decoder, n jsondoc.Node) {
	d.follow(n, "MI.HeaderTransform", func(n jsondoc.Node) {
		d.decodeStruct(n, reflect.ValueOf(t).Elem(), "response-status")
		t.status = decodeDynamic(n.Get("response-status"), n.Get("status-is-expression"))
	})
	for _, name := range t.Delete {
		t.removed = append(t.removed, http.CanonicalHeaderKey(string(name)))
	}
	for _, header := range t.Replace {
		t.removed = append(t.removed, header.key)
	}
	t.added = slices.Concat(t.Replace, t.Add)
}

// HTTPHeader is a header to add. An expression whose value is nil adds none.
type HTTPHeader struct {
	Name  Token    `mi:"name,required"`
	Value *Dynamic `mi:"value,required,hidden" flag:"value-is-expression,value-is-expressions"`

	key string // Name in canonical form
}

func (h *HTTPHeader) validate(_ *decoder, n jsondoc.Node) {
	h.key = http.CanonicalHeaderKey(string(h.Name))
	if h.Value.isLiteral() && !httpguts.ValidHeaderFieldValue(h.Value.Literal) {
		n.Get("value").Errorf("a header value cannot have a line break or another control character")
	}
}
