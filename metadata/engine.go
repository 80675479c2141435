package metadata

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ucdn/ucdn/mel"
)

// Stage is a point in the handling of a request.
type Stage uint8

// The stages, in the order in which a CDN runs them.
const (
	ClientRequest Stage = iota
	OriginRequest
	OriginResponse
	ClientResponse
)

// Exchange is one request and its response on their way through the stages.
type Exchange struct {
	// Env is changed in place: its URI, Header, Status and ResponseHeader. A nil
	// header map is made when it is first needed.
	mel.Env
	// Synthetic reports that a rule made the response, whose body is Body.
	Synthetic bool
	Body      string
	// Metadata gathers the objects that rules applied, in order.
	Metadata []Object
	// Fired gathers the file, line and path of each rule that applied, if Trace is set.
	Fired []string
	Trace bool

	waiting []waitingTransform
}

// waitingTransform is a request stage's change to a response that does not exist yet.
type waitingTransform struct {
	rule      *StageRules
	transform *ResponseTransform
}

// Allows applies the ACLs that rules have put in Metadata; of each type, the last.
func (x *Exchange) Allows(now time.Time, locator *Locator) (ok bool, why string) {
	return findAccessLists(x.Metadata).allow(&x.Env, now, locator)
}

func (p *ProcessingStages) rules(stage Stage) []StageRules {
	switch {
	case p == nil:
		return nil
	case stage == ClientRequest:
		return p.ClientRequest
	case stage == OriginRequest:
		return p.OriginRequest
	case stage == OriginResponse:
		return p.OriginResponse
	default:
		return p.ClientResponse
	}
}

// Run applies one stage's rules to x. Before a response stage, the caller puts
// the response in x, unless x.Synthetic is set.
//
// A response transform in a request stage waits for the first response stage
// that is run. A synthetic response takes effect at once and ends its stage,
// and after it only ClientResponse does anything.
//
// After an error the request should get a 500 that says nothing. The error
// names the rule, and has no text from the request in it.
func (p *ProcessingStages) Run(stage Stage, x *Exchange) error {
	if x.Synthetic && stage != ClientResponse {
		return nil
	}
	if stage >= OriginResponse {
		waiting := x.waiting
		x.waiting = nil
		for _, w := range waiting {
			if err := w.transform.apply(x); err != nil {
				return fmt.Errorf("%s: %w", w.rule.place, err)
			}
		}
	}
	rules := p.rules(stage)
	for i := range rules {
		if ended, err := rules[i].run(stage, x); err != nil {
			return fmt.Errorf("%s: %w", rules[i].place, err)
		} else if ended {
			break
		}
	}
	return nil
}

func (r *StageRules) run(stage Stage, x *Exchange) (ended bool, err error) {
	if r.Match != nil {
		if matches, err := r.Match.Expression.Match(&x.Env); !matches {
			return false, err
		}
	}
	if x.Trace {
		x.Fired = append(x.Fired, r.place)
	}
	for _, action := range r.StageMetadata {
		x.Metadata = append(x.Metadata, action.GenericMetadata...)
		if err := action.RequestTransform.apply(x); err != nil {
			return false, err
		}
		switch t := action.ResponseTransform; {
		case t == nil:
		case t.Synthetic != nil:
			return true, t.Synthetic.apply(x)
		case stage < OriginResponse:
			x.waiting = append(x.waiting, waitingTransform{rule: r, transform: t})
		default:
			if err := t.apply(x); err != nil {
				return false, err
			}
		}
	}
	return false, nil
}

func (t *RequestTransform) apply(x *Exchange) error {
	if t == nil {
		return nil
	}
	uri, _, err := t.URI.Eval(&x.Env)
	if err != nil {
		return err
	}
	if t.URI != nil && !isRequestURI(uri) {
		return errors.New("the new URI does not start with / or has a space or a control character")
	}
	if x.Header, err = t.Headers.apply(x.Header, &x.Env); err == nil && t.URI != nil {
		x.URI = uri
	}
	return err
}

func (t *ResponseTransform) apply(x *Exchange) error {
	status, ok, err := evalStatus(t.Status, &x.Env)
	if err != nil {
		return err
	}
	if x.ResponseHeader, err = t.Headers.apply(x.ResponseHeader, &x.Env); ok {
		x.Status = status
	}
	return err
}

func (s *SyntheticResponse) apply(x *Exchange) error {
	status, ok, err := evalStatus(s.Status, &x.Env)
	if err != nil {
		return err
	}
	if !ok {
		return errors.New("the synthetic response's status is not an integer from 200 to 599")
	}
	body, _, err := s.Body.Eval(&x.Env)
	if err != nil {
		return err
	}
	header, err := (&HeaderTransform{added: s.Headers}).apply(http.Header{}, &x.Env)
	if err != nil {
		return err
	}
	x.Status, x.ResponseHeader, x.Body, x.Synthetic, x.waiting = status, header, body, true, nil
	return nil
}

func evalStatus(status *Dynamic, env *mel.Env) (code int, ok bool, err error) {
	text, present, err := status.Eval(env)
	if !present {
		return 0, false, err
	}
	code, ok = parseStatus(text)
	return code, ok, nil
}

// apply changes header in place and returns it, or a new map in place of nil.
func (t *HeaderTransform) apply(header http.Header, env *mel.Env) (http.Header, error) {
	if t == nil {
		return header, nil
	}
	type field struct{ key, value string }
	fields := make([]field, 0, 8)
	for _, h := range t.added {
		value, present, err := h.Value.Eval(env)
		switch {
		case err != nil:
			return header, err
		case !httpguts.ValidHeaderFieldValue(value):
			return header, fmt.Errorf("the value for header %s has a control character", h.key)
		case present:
			fields = append(fields, field{h.key, value})
		}
	}
	for _, key := range t.removed {
		delete(header, key)
	}
	if header == nil && len(fields) > 0 {
		header = http.Header{}
	}
	for _, f := range fields {
		// Capping the slice keeps the append out of an array that the caller may share.
		header[f.key] = append(slices.Clip(header[f.key]), f.value)
	}
	return header, nil
}
