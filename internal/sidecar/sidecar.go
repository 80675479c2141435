// Package sidecar is the API through which a proxy or an application on the
// same host asks for decisions. api/openapi.yaml describes it. Whoever can
// reach it may speak for any client.
package sidecar

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/node"
)

// Server answers the API's requests.
type Server struct {
	pipeline *answer.Pipeline
	requests *answer.Counter
}

// New returns a server that decides as pipeline does.
func New(env node.Env, pipeline *answer.Pipeline) *Server {
	return &Server{pipeline, answer.NewCounter(env.Metrics, "ucdn_api_requests_total", "Decisions asked of the sidecar API, dry runs apart.")}
}

// Handler returns the API.
func (s *Server) Handler() http.Handler { return http.HandlerFunc(s.serve) }

// serve stands in for a ServeMux, whose errors are not JSON.
func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	defer func() {
		if cause := recover(); cause != nil {
			s.pipeline.ReportPanic(cause)
			s.requests.Add(answer.Failed)
			writeError(w, http.StatusInternalServerError, "an internal error; see the log")
		}
	}()
	switch r.URL.Path {
	case "/v1/route":
		switch r.Method {
		case http.MethodGet:
			s.routeOne(w, r)
		case http.MethodPost:
			s.routeBatch(w, r)
		default:
			w.Header().Set("Allow", "GET, POST")
			writeError(w, http.StatusMethodNotAllowed, "use GET for one decision, or POST for a batch")
		}
	case "/v1/auth":
		s.forwardAuth(w, r, writeVerdict)
	case "/v1/auth/relay":
		s.forwardAuth(w, r, writeRelay)
	default:
		writeError(w, http.StatusNotFound, "no such endpoint; there are /v1/route, /v1/auth and /v1/auth/relay")
	}
}

func (s *Server) decide(ctx context.Context, rules *answer.Rules, x *answer.Exchange) answer.Verdict {
	x.Origin = x.Header.Get("Origin")
	if rules.Answer(ctx, x); !x.DryRun {
		s.requests.Add(x.Outcome)
	}
	return rules.Verdict(x)
}

// reject answers a request that cannot be made sense of.
func (s *Server) reject(w http.ResponseWriter, status int, err error) {
	s.requests.Add(answer.Invalid)
	writeError(w, status, err.Error())
}

func writeError(w http.ResponseWriter, status int, message string) {
	writeJSON(w, status, result{Error: message})
}

func writeJSON[Body result | batchResults](w http.ResponseWriter, status int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false) // so that a query's & can be read in a terminal
	_ = encoder.Encode(body)     // fails only if the caller has left
}
