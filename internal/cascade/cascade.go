// Package cascade presents this router to upstream CDNs as one dCDN: an
// advertisement of all that we and our dCDNs cover, and telemetry that adds
// their usage to ours (RFC 9808 section 2.1).
package cascade

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/peer"
	"github.com/ucdn/ucdn/router"
)

// Server serves /fci and /telemetry.
type Server struct {
	env     node.Env
	current atomic.Pointer[snapshot]
}

type snapshot struct {
	config    *config.Config
	upstreams peer.Upstreams
	own       *ownUsage
	// An offer is worked out when first asked for, so that a new table does not wait for it.
	offers map[*peer.Upstream]func() *offer
}

// New returns a server that knows no upstream until a config is applied.
func New(env node.Env) *Server {
	s := &Server{env: env}
	s.current.Store(&snapshot{})
	return s
}

// Prepare reads the credentials of the upstreams and of our own usage.
func (s *Server) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	if cfg.Cascade == nil {
		return func(*node.State) { s.current.Swap(&snapshot{}).own.close() }
	}
	// The redirection server reads the same credentials, and reports their faults.
	upstreams := peer.Load(cfg, new(diag.Report))
	checkTargets(cfg, report)
	own, err := newOwnUsage(cfg.Cascade.Own)
	if err != nil {
		report.Errorf("%s: %v", cfg.Place(&cfg.Cascade.Own.Usage), err)
	}
	return func(state *node.State) {
		next := &snapshot{cfg, upstreams, own, map[*peer.Upstream]func() *offer{}}
		for _, u := range upstreams {
			next.offers[u] = sync.OnceValue(func() *offer { return newOffer(state, u) })
		}
		if old := s.current.Swap(next); old.own != own {
			old.own.close()
		}
	}
}

// Run waits for ctx to end, then closes the idle connections.
func (s *Server) Run(ctx context.Context) {
	<-ctx.Done()
	s.current.Load().own.close()
}

func checkTargets(cfg *config.Config, report *diag.Report) {
	warnUnlessServed := func(field any, host string) {
		for _, service := range cfg.Services {
			if slices.ContainsFunc(service.Hosts, func(pattern config.Host) bool {
				suffix, wildcard := strings.CutPrefix(string(pattern), "*")
				return host == suffix || wildcard && strings.HasSuffix(host, suffix)
			}) {
				return
			}
		}
		report.Warnf("%s: %s is not a host of any service, so this router will not route what upstreams send there", cfg.Place(field), host)
	}
	if c := cfg.Cascade; c.DNSTarget != "" {
		warnUnlessServed(&c.DNSTarget, string(c.DNSTarget))
	}
	if t := cfg.Cascade.HTTPTarget; t != nil {
		if err := (fci.Target{Host: t.Host, Scheme: t.Scheme, PathPrefix: t.PathPrefix}).Validate(); err != nil {
			report.Errorf("%s: %v", cfg.Place(&cfg.Cascade.HTTPTarget), err)
		} else {
			warnUnlessServed(&t.Host, router.CleanHost(t.Host))
		}
	}
}

// Handler serves /fci and /telemetry to upstreams that authenticate.
func (s *Server) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /fci", s.forUpstream(serveAdvertisement))
	mux.Handle("GET /telemetry", s.forUpstream(s.serveTelemetry))
	return mux
}

func (s *Server) forUpstream(serve func(http.ResponseWriter, *http.Request, *snapshot, *offer)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		current := s.current.Load()
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		if current.config == nil {
			writeJSON(w, http.StatusNotFound, map[string]string{"error": "this router does not cascade"})
		} else if upstream := current.upstreams.Identify(r); upstream == nil {
			peer.Challenge(w)
			writeJSON(w, http.StatusUnauthorized, map[string]string{"error": "the credentials are not those of an upstream"})
		} else {
			serve(w, r, current, current.offers[upstream]())
		}
	}
}

func serveAdvertisement(w http.ResponseWriter, r *http.Request, current *snapshot, o *offer) {
	w.Header().Set("Cache-Control", fmt.Sprintf("private, max-age=%d", seconds(current.config.Cascade.MaxAge)))
	w.Header().Set("ETag", o.etag)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(o.advertisement))
}

// serveTelemetry gives null for a sum of which any part is unknown. To leave
// the part out would tell the upstream that there is room.
func (s *Server) serveTelemetry(w http.ResponseWriter, r *http.Request, current *snapshot, o *offer) {
	own := current.own.read(r.Context())
	partners := readingsOf(s.env.Capacity.Status())
	usage := map[string]*float64{}
	for _, total := range o.totals {
		usage[total.limitType] = nil
		if sum, err := total.usage(partners, own); err != nil {
			s.env.Log.Warn("usage is reported to upstreams as missing", zap.String("metric", total.limitType), zap.Error(err))
		} else {
			usage[total.limitType] = &sum
		}
	}
	writeJSON(w, http.StatusOK, usage)
}

func writeJSON[V any](w http.ResponseWriter, status int, body map[string]V) {
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // The upstream has left.
}

// seconds rounds up.
func seconds(d time.Duration) int64 { return int64((d + time.Second - 1) / time.Second) }
