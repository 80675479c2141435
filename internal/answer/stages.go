package answer

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"
	"golang.org/x/net/http/httpguts"

	"github.com/ucdn/ucdn/mel"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

const usesPlace = mel.UsesASN | mel.UsesCountry | mel.UsesSubdivision

// NeedsHeaders reports whether a GET or HEAD for host needs Request.Header.
func (r *Rules) NeedsHeaders(host string) bool {
	if r.table.NeedsHeaders() {
		return true
	}
	if !r.anyPolicy {
		return false
	}
	service, known := r.table.Service(host)
	return known && (r.stages[service] != nil || r.metadataOf(service, host).Restricted())
}

// enforce runs the request stage and the ACLs. If it reports false, it has set
// the reply.
func (r *Rules) enforce(x *Exchange, host *metadata.Host) bool {
	stages, asked := r.stages[x.service], x.URI
	if stages == nil && !host.Restricted() {
		return true
	}
	if stages != nil && x.CallerServes {
		x.Header = x.Header.Clone() // the caller goes on to use its own
	}
	x.stage.Env, x.stage.Trace = r.envOf(&x.Request, stages.Uses()&usesPlace != 0), x.trace != nil
	err := stages.Run(metadata.ClientRequest, &x.stage)
	if err == nil && !validURI(x.stage.URI) {
		err = errors.New("the rewritten URI is not a path and a query")
	}
	if err != nil {
		r.failStage(x, err)
		return false
	}
	x.URI, x.Header = x.stage.URI, x.stage.Header
	if x.stage.Synthetic {
		x.takeResponse()
		return false
	}
	if allowed, why := r.allows(x, host, asked); !allowed {
		x.refuse(Denied, http.StatusForbidden, "forbidden\n", why)
		return false
	}
	return true
}

func (r *Rules) envOf(request *router.Request, withPlace bool) mel.Env {
	env := mel.Env{
		Client: request.Client, Method: request.Method, Scheme: "http",
		Host: request.Host, URI: request.URI, Header: request.Header,
	}
	if request.Secure {
		env.Scheme = "https"
	}
	if withPlace {
		place := r.geo.Lookup(request.Client)
		env.ASN, env.Country, env.Subdivisions = place.ASN, place.Country, place.Subdivisions
	}
	return env
}

// allows holds a rewritten request to the ACLs of both its paths, so that no
// rewrite leads around one.
func (r *Rules) allows(x *Exchange, host *metadata.Host, asked string) (allowed bool, why string) {
	now := time.Now()
	if allowed, why = x.stage.Allows(now, r.locator); !allowed || !host.Restricted() {
		return allowed, why
	}
	if allowed, why = host.Allows(&x.stage.Env, now, r.locator); !allowed || asked == x.URI {
		return allowed, why
	}
	before := x.stage.Env
	before.URI = asked
	return host.Allows(&before, now, r.locator)
}

func (r *Rules) runResponseStage(x *Exchange) {
	if x.service < 0 || r.stages[x.service] == nil || x.Mode == router.DNS || x.Outcome == Failed {
		return
	}
	header := make(http.Header, len(x.Fields)+1)
	x.CopyFields(header)
	if len(x.Location) > 0 {
		header.Set("Location", string(x.Location))
	}
	x.stage.Status, x.stage.ResponseHeader, x.stage.Body, x.stage.Synthetic = x.Status, header, x.Body, false
	if err := r.stages[x.service].Run(metadata.ClientResponse, &x.stage); err != nil {
		r.failStage(x, err)
		return
	}
	x.takeResponse()
}

// takeResponse makes the stage's response the reply.
func (x *Exchange) takeResponse() {
	stage := &x.stage
	if stage.Synthetic || x.Outcome == Player && stage.Status != x.Status {
		x.Outcome, x.Reason = Synthetic, "a processing stage made the response"
	}
	x.Status, x.Body, x.Location, x.Fields = stage.Status, stage.Body, x.Location[:0], x.Fields[:0]
	if !MayHaveBody(x.Status) {
		x.Body = ""
		stage.ResponseHeader.Del("Content-Type")
	}
	if location := stage.ResponseHeader.Get("Location"); httpguts.ValidHeaderFieldValue(location) {
		x.Location = append(x.Location, location...)
	}
	x.addAll(stage.ResponseHeader)
	if x.Body != "" && stage.ResponseHeader.Get("Content-Type") == "" {
		x.add("Content-Type", plainText)
		x.add("X-Content-Type-Options", "nosniff")
	}
}

// addAll adds the fields that metadata may set, in a stable order.
func (x *Exchange) addAll(header http.Header) {
	start := len(x.Fields)
	for name, values := range header {
		switch name {
		case "Location", "Date", "Content-Length", "Transfer-Encoding", "Trailer", "Connection", "Keep-Alive", "Upgrade":
			continue
		}
		for _, value := range values {
			if httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
				x.add(name, value)
			}
		}
	}
	slices.SortStableFunc(x.Fields[start:], func(a, b Field) int { return strings.Compare(a.Name, b.Name) })
}

func (r *Rules) failStage(x *Exchange, err error) {
	r.log.Error("a processing stage failed", zap.String("service", r.services[x.service].Name), zap.Error(err))
	if x.Fail(); x.trace != nil {
		x.Reason = err.Error()
	}
}
