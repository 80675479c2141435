// Package publish is the RFC 8006 metadata server. Each dCDN authenticates, and
// sees the hosts of the services that may be delegated to it.
package publish

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/peer"
)

// Server is a [node.Part].
type Server struct {
	log      *zap.Logger
	requests *prometheus.CounterVec
	current  atomic.Pointer[edition]
}

// edition is what is published under one table.
type edition struct {
	peers peer.Upstreams
	views map[string]*view // by dCDN
}

// New returns a server that publishes nothing until its first state is applied.
func New(env node.Env) *Server {
	return &Server{log: env.Log, requests: promauto.With(env.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "ucdn_metadata_requests_total",
		Help: "Requests to the metadata server, by HTTP status.",
	}, []string{"code"})}
}

// Prepare reads the dCDNs' credentials.
func (s *Server) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	var peers peer.Upstreams
	for _, dcdn := range cfg.DCDNs {
		if access := dcdn.MetadataAccess; access != nil {
			peers = peers.With(dcdn.Name, &access.TokenFile, &access.ClientCAFile, access.ClientName, cfg, report)
		}
	}
	return func(state *node.State) {
		next := &edition{peers: peers, views: map[string]*view{}}
		for i, dcdn := range cfg.DCDNs {
			if dcdn.MetadataAccess != nil {
				next.views[dcdn.Name] = newView(state, i)
			}
		}
		s.current.Store(next)
	}
}

// Handler serves /mi and everything under it.
func (s *Server) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /mi", s.serve("MI.HostIndex", (*view).hostIndex))
	mux.Handle("GET /mi/{$}", s.serve("MI.HostIndex", (*view).hostIndex))
	mux.Handle("GET /mi/hosts/{host}", s.serve("MI.HostMetadata", (*view).metadata))
	mux.Handle("GET /mi/hosts/{host}/paths/{path}", s.serve("MI.PathMetadata", (*view).metadata))
	return promhttp.InstrumentHandlerCounter(s.requests, mux)
}

// serve answers with what find returns; no body means that there is no such object.
func (s *Server) serve(payloadType string, find func(*view, *http.Request) ([]byte, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		current := s.current.Load()
		if current == nil {
			fail(w, http.StatusServiceUnavailable, "the router is starting")
			return
		}
		dcdn := current.peers.Identify(r)
		if dcdn == nil {
			s.log.Warn("metadata request without valid credentials", zap.String("peer", r.RemoteAddr))
			peer.Challenge(w)
			fail(w, http.StatusUnauthorized, "unknown credentials")
			return
		}
		v := current.views[dcdn.Name]
		switch body, err := find(v, r); {
		case err != nil:
			s.log.Error("cannot encode metadata", zap.String("dcdn", dcdn.Name), zap.Error(err))
			fail(w, http.StatusInternalServerError, "internal error")
		case body == nil:
			// Another dCDN's host gets the same answer as a host that does not exist.
			fail(w, http.StatusNotFound, "no such metadata")
		default:
			send(w, r, payloadType, v.access.MaxAge, body)
		}
	}
}

func send(w http.ResponseWriter, r *http.Request, payloadType string, maxAge time.Duration, body []byte) {
	sum := sha256.Sum256(body)
	header := w.Header()
	header.Set("Content-Type", "application/cdni; ptype="+payloadType)
	header.Set("ETag", fmt.Sprintf(`"%x"`, sum[:16]))
	// Private, since the answer depends on who asks and may hold origin secrets.
	header.Set("Cache-Control", "private, max-age="+strconv.Itoa(int(maxAge.Seconds())))
	header.Set("Vary", "Authorization")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

func fail(w http.ResponseWriter, status int, message string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(map[string]string{"error": message}) // the client may have gone
}
