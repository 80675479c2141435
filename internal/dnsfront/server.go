// Package dnsfront is the authoritative DNS server. It answers for the
// configured zones from their files, and for services from the routing table.
package dnsfront

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

// Recursor asks a dCDN's redirection interface (RFC 7975) where a viewer goes.
type Recursor interface {
	DNS(ctx context.Context, dcdn string, r *router.Request, resolver netip.Addr, subnet netip.Prefix, qtype uint16) (
		cname string, addrs []netip.Addr, ttl uint32, scope int, err error)
}

// Server answers DNS queries on any number of sockets. It is a [node.Part].
type Server struct {
	log      *zap.Logger
	recursor Recursor
	metrics  *metrics
	current  atomic.Pointer[snapshot]
	// ownSecret signs cookies when no secret is configured. It outlives reloads.
	ownSecret cookieSecret

	lanes       atomic.Int64
	recursions  chan struct{} // one element for each query that waits for a dCDN
	connections connectionCount

	running sync.WaitGroup
	// stopping ends when Shutdown begins, and abandoned when it gives up waiting.
	stopping, abandoned context.Context
	stop, abandon       context.CancelFunc
}

// settings is all that comes from one config and its files.
type settings struct {
	names          names
	nsid           string
	secrets        []cookieSecret // the first one signs
	rateLimit      rateLimit
	privateSubnets bool
	batchWait      time.Duration
	tcpIdle        time.Duration
	tcpConnections int
}

// snapshot is all that an answer depends on. It is immutable.
type snapshot struct {
	*settings
	table   *router.Table
	targets targetKinds
}

// New returns a server that drops queries until it is given a table. Without a
// recursor it passes over dCDNs that have to be asked.
func New(env node.Env, recursor Recursor) *Server {
	s := &Server{
		log:        env.Log,
		recursor:   recursor,
		metrics:    newMetrics(),
		ownSecret:  randomSecret(),
		recursions: make(chan struct{}, maxRecursions),
	}
	s.stopping, s.stop = context.WithCancel(context.Background())
	s.abandoned, s.abandon = context.WithCancel(context.Background())
	if env.Metrics != nil {
		env.Metrics.MustRegister(s.metrics)
	}
	return s
}

// Prepare reads the zone files and the cookie secrets.
func (s *Server) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	prepared := &settings{
		names:          loadNames(cfg, report),
		nsid:           cfg.DNS.NSID,
		secrets:        []cookieSecret{s.ownSecret},
		rateLimit:      newRateLimit(cfg.DNS.RateLimit),
		privateSubnets: cfg.DNS.PrivateSubnets,
		batchWait:      cfg.DNS.BatchWait,
		tcpIdle:        cfg.DNS.TCPIdleTimeout,
		tcpConnections: cfg.DNS.TCPConnections,
	}
	if path := string(cfg.DNS.CookieSecretFile); path != "" {
		prepared.secrets = readSecrets(path, report)
	}
	advise(cfg, prepared.names, report)
	return func(state *node.State) {
		s.current.Store(&snapshot{settings: prepared, table: state.Table, targets: classifyTargets(cfg, state.Table)})
	}
}

// Shutdown answers what has been received and closes the sockets. When ctx ends
// first, it drops the rest and returns the context's error.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.abandon()
	inTime := context.AfterFunc(ctx, s.abandon)
	s.stop()
	s.running.Wait()
	if !inTime() {
		return ctx.Err()
	}
	return nil
}
