package redirection

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/peer"
)

// Server is our redirection interface.
type Server struct {
	log      *zap.Logger
	client   *Client
	pipeline *answer.Pipeline
	requests *prometheus.CounterVec
	current  atomic.Pointer[serving]
}

type serving struct {
	*node.State
	upstreams peer.Upstreams
}

// NewServer returns a server that answers as pipeline answers viewers. The
// pipeline must recurse through client, which passes cdn-path on.
func NewServer(env node.Env, client *Client, pipeline *answer.Pipeline) *Server {
	s := &Server{log: env.Log, client: client, pipeline: pipeline, requests: prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "ucdn_redirection_server_requests_total",
		Help: "Requests to our redirection interface, by upstream and by RFC 7975 error code, or ok.",
	}, []string{"upstream", "result"})}
	env.Metrics.MustRegister(s.requests)
	return s
}

// Prepare reads the upstreams' credentials.
func (s *Server) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	upstreams := peer.Load(cfg, report)
	return func(state *node.State) { s.current.Store(&serving{state, upstreams}) }
}

// Handler returns the handler for /ri.
func (s *Server) Handler() http.Handler { return http.HandlerFunc(s.serve) }

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	current := s.current.Load()
	if current == nil || current.Config.ProviderID == "" {
		writeRefusal(w, http.StatusNotFound, refuse(codeRedirectionProtocol, "this router has no redirection interface"))
		return
	}
	upstream := current.upstreams.Identify(r)
	if upstream == nil {
		s.requests.WithLabelValues("", "unauthorized").Inc()
		peer.Challenge(w)
		writeRefusal(w, http.StatusUnauthorized, refuse(codeBadRequest, "the credentials are not those of an upstream"))
		return
	}
	var reply *response
	var lifetime time.Duration
	q, status, failure := readRequest(w, r)
	if failure == nil {
		reply, lifetime, failure = s.answer(r.Context(), current, upstream, q)
	}
	if failure != nil {
		s.requests.WithLabelValues(upstream.Name, strconv.Itoa(failure.Code)).Inc()
		if status == 0 {
			status = failure.Code / 100 * 100
		}
		writeRefusal(w, status, failure)
		return
	}
	s.requests.WithLabelValues(upstream.Name, "ok").Inc()
	write(w, http.StatusOK, reply, lifetime)
}

func readRequest(w http.ResponseWriter, r *http.Request) (q *request, status int, failure *refusal) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return nil, http.StatusMethodNotAllowed, refuse(codeBadRequest, "a redirection request is a POST")
	}
	mediaType, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if mediaType != "application/json" && (mediaType != "application/cdni" || !strings.EqualFold(parameters["ptype"], "redirection-request")) {
		return nil, http.StatusUnsupportedMediaType, refuse(codeBadRequest, "the Content-Type must be %s", requestType)
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessageSize))
	if len(body) == maxMessageSize && err != nil {
		return nil, http.StatusRequestEntityTooLarge, refuse(codeBadRequest, "the request is over %d KiB", maxMessageSize>>10)
	} else if err != nil {
		return nil, http.StatusBadRequest, refuse(codeBadRequest, "the request was cut short")
	}
	if q, err = decodeRequest(body); err != nil {
		return nil, http.StatusBadRequest, refuse(codeBadRequest, "%s", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return q, 0, nil
}

// answer returns the reply to q and how long the upstream may reuse it.
func (s *Server) answer(ctx context.Context, current *serving, upstream *peer.Upstream, q *request) (*response, time.Duration, *refusal) {
	providerID := current.Config.ProviderID
	if failure := checkPath(q, providerID); failure != nil {
		s.log.Warn("redirection request refused", zap.String("upstream", upstream.Name), zap.Int("error-code", failure.Code), zap.String("reason", failure.Reason))
		return nil, 0, failure
	}
	d := newDelegation(s, current.State, q)
	// An upstream does not learn which hosts others delegate.
	if d.service == nil || !upstream.MayUse(d.service.Name) {
		return nil, 0, refuse(codeBadRequest, "%s is not a host that you may delegate", d.request.Host)
	}
	reply, failure := d.decide(ctx)
	if failure != nil {
		return nil, 0, failure
	}
	reply.Path = append(slices.Clip(q.Path), providerID)
	if bits, ok := d.scope(); ok {
		reply.Scope = &scope{[]netip.Prefix{netip.PrefixFrom(q.client(), bits).Masked()}}
	}
	return reply, d.lifetime(), nil
}

// checkPath is the loop detection of section 4.8.
func checkPath(q *request, providerID string) *refusal {
	switch hops := len(q.Path); {
	case slices.ContainsFunc(q.Path, func(id string) bool { return strings.EqualFold(id, providerID) }):
		return refuse(codeLoop, "loop detected: %s is already in the cdn-path %.*s", providerID, maxTextLength, strings.Join(q.Path, " "))
	case q.MaxHops != nil && hops > *q.MaxHops:
		return refuse(codeTooManyHops, "the cdn-path has %d entries, and max-hops is %d", hops, *q.MaxHops)
	case hops > maxPathLength:
		return refuse(codeTooManyHops, "the cdn-path has more than %d entries", maxPathLength)
	}
	return nil
}

func writeRefusal(w http.ResponseWriter, status int, failure *refusal) {
	write(w, status, &response{Error: failure}, 0)
}

func write(w http.ResponseWriter, status int, reply *response, lifetime time.Duration) {
	w.Header().Set("Content-Type", responseType)
	w.Header().Set("Cache-Control", "no-store")
	if lifetime >= time.Second {
		w.Header().Set("Cache-Control", fmt.Sprintf("private, max-age=%d", lifetime/time.Second))
	}
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(reply) // The upstream has left.
}
