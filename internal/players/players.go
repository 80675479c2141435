// Package players serves video players: manifests whose URIs point at the
// chosen dCDN, and the steering polls that move viewers in mid-stream.
package players

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

// A Recurser asks a dCDN's redirection interface, as *redirection.Client does.
type Recurser interface {
	HTTP(ctx context.Context, dcdn string, r *router.Request) (status int, location string, err error)
}

// Server answers the manifest requests of the services that have `manifests`.
type Server struct {
	log      *zap.Logger
	recurser Recurser
	requests *prometheus.CounterVec
	fetches  *prometheus.CounterVec
	moves    *prometheus.CounterVec
	current  atomic.Pointer[snapshot]
	// A fetch outlives the viewer who started it, but not the server.
	lifetime context.Context
	stop     context.CancelFunc
}

type snapshot struct {
	table    *router.Table
	services []*service // in config order; nil where manifests are not rewritten
}

type service struct {
	name     string
	origin   *origin
	steering *config.Steering // nil: off
}

// New returns a server that handles nothing until a config is applied.
func New(env node.Env, recurser Recurser) *Server {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		vector := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
		env.Metrics.MustRegister(vector)
		return vector
	}
	s := &Server{
		log: env.Log, recurser: recurser,
		requests: counter("ucdn_manifest_requests_total", "Manifest requests and steering polls, by outcome.", "service", "outcome"),
		fetches:  counter("ucdn_manifest_fetches_total", "Fetches from the origin, by result.", "service", "result"),
		moves:    counter("ucdn_steering_moves_total", "Viewers told to change pathway, by the new one.", "service", "pathway"),
	}
	s.current.Store(&snapshot{})
	s.lifetime, s.stop = context.WithCancel(context.Background())
	return s
}

// Prepare reads the credentials for each origin.
func (s *Server) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	services := make([]*service, len(cfg.Services))
	cache := newCache()
	for i := range cfg.Services {
		c := &cfg.Services[i]
		if c.Manifests == nil {
			continue
		}
		origin, err := newOrigin(c.Manifests, cache, func(uri string, err error) { s.fetched(c.Name, uri, err) })
		if err != nil {
			report.Errorf("%s: %v", cfg.Place(&c.Manifests.Origin), err)
			continue
		}
		services[i] = &service{c.Name, origin, c.Manifests.Steering}
	}
	applied := false
	return func(state *node.State) {
		old := s.current.Swap(&snapshot{state.Table, services})
		if !applied {
			applied = true
			old.close()
		}
	}
}

// Run waits for ctx to end, then gives up the fetches in progress.
func (s *Server) Run(ctx context.Context) {
	<-ctx.Done()
	s.stop()
	s.current.Load().close()
}

func (s *snapshot) close() {
	for _, service := range s.services {
		if service != nil {
			service.origin.client.Close()
		}
	}
}

func (s *Server) fetched(service, uri string, err error) {
	result := "ok"
	if errors.Is(err, errNotFound) {
		result = "not_found"
	} else if err != nil {
		result = "failed"
		path, _, _ := strings.Cut(uri, "?") // The query may hold a viewer's token.
		s.log.Warn("cannot rewrite a manifest; redirecting instead", zap.String("service", service), zap.String("path", path), zap.Error(err))
	}
	s.fetches.WithLabelValues(service, result).Inc()
}

// Handles reports whether a GET or HEAD of uri is for Serve. It does not allocate.
func (s *Server) Handles(service int, uri string) bool {
	services := s.current.Load().services
	if service < 0 || service >= len(services) || services[service] == nil {
		return false
	}
	path, _, _ := strings.Cut(uri, "?")
	return hasExtension(path, ".m3u8") || hasExtension(path, ".mpd")
}

func hasExtension(path, extension string) bool {
	return len(path) > len(extension) && strings.EqualFold(path[len(path)-len(extension):], extension)
}
