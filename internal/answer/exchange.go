package answer

import (
	"io"
	"net/http"
	"strconv"

	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// Exchange is one request on its way to a reply. A request stage may change
// its URI and Header.
type Exchange struct {
	router.Request
	// Origin is the request's Origin field, since Header may be absent.
	Origin string
	// CallerServes says that the caller has the content too, and serves what
	// is not delegated.
	CallerServes bool

	Outcome Outcome
	Reason  string
	// Decision is the zero value if the request did not get as far as Route.
	Decision router.Decision

	Status   int
	Location []byte
	Fields   []Field // all but Location, Date and the framing
	Body     string

	service int
	routed  bool
	// stage is what expressions see. It is set only for a service that has any.
	stage metadata.Exchange
	// trace is not nil for explain.
	trace *router.Trace
}

// Field is a header field of a reply. Both parts are safe to send as they are.
type Field struct{ Name, Value string }

// Reset empties x, and keeps its buffers.
func (x *Exchange) Reset() {
	location, fields := x.Location[:0], x.Fields[:0]
	*x = Exchange{}
	x.Location, x.Fields = location, fields
}

// Pending returns the decision, if any, that TryAnswer made before it gave up.
func (x *Exchange) Pending() *router.Decision {
	if !x.routed {
		return nil
	}
	return new(x.Decision)
}

// Resume takes over a result of Pending, so that the request is counted once.
func (x *Exchange) Resume(pending *router.Decision) {
	if pending != nil {
		x.Decision, x.routed = *pending, true
	}
}

// LeftToCaller reports whether the caller is to serve the request itself.
func (x *Exchange) LeftToCaller() bool {
	return x.CallerServes && (x.Outcome == Fallback || x.Outcome == Unavailable || x.Outcome == UnknownHost)
}

func (x *Exchange) add(name, value string) { x.Fields = append(x.Fields, Field{name, value}) }

// refuse makes the reply an error. The viewer gets text, never the reason.
func (x *Exchange) refuse(outcome Outcome, status int, text, reason string) {
	x.Outcome, x.Status, x.Body, x.Reason = outcome, status, text, reason
	x.add("Cache-Control", "no-store")
	x.add("Content-Type", plainText)
}

const plainText = "text/plain; charset=utf-8"

// Fail replaces whatever reply there is with a 500 that tells nothing.
func (x *Exchange) Fail() {
	x.Location, x.Fields = x.Location[:0], x.Fields[:0]
	x.refuse(Failed, http.StatusInternalServerError, "internal error\n", "an internal error; see the log")
}

// MayHaveBody reports whether a response with this status has a length.
func MayHaveBody(status int) bool {
	return status != http.StatusNoContent && status != http.StatusNotModified
}

// CopyFields adds the reply's fields to header.
func (x *Exchange) CopyFields(header http.Header) {
	for _, field := range x.Fields {
		header.Add(field.Name, field.Value)
	}
}

// Send writes the reply.
func (x *Exchange) Send(w http.ResponseWriter) {
	header := w.Header()
	x.CopyFields(header)
	if len(x.Location) > 0 {
		header.Set("Location", string(x.Location))
	}
	if MayHaveBody(x.Status) {
		header.Set("Content-Length", strconv.Itoa(len(x.Body)))
	}
	w.WriteHeader(x.Status)
	_, _ = io.WriteString(w, x.Body) // a client that has left needs nothing more
}
