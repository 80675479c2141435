// Package httpfront is the HTTP redirector: listeners, TLS, the PROXY protocol
// and the limits on clients. What to answer is up to package answer.
//
// net/http serves TLS, HTTP/2 and whatever is unusual. On Linux, plain HTTP
// starts on a fast path of one event loop per core.
package httpfront

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
)

// drainGrace is how long an idle connection is kept during shutdown. A busy
// client's next request is then answered with "Connection: close", and does
// not race the close.
const drainGrace = 500 * time.Millisecond

// Front serves redirects. A configuration must have been applied to it and to
// its pipeline before it serves.
type Front struct {
	log      *zap.Logger
	pipeline *answer.Pipeline
	metrics  *metrics

	settings     atomic.Pointer[config.HTTP]
	certificates atomic.Pointer[certificates]
	open         atomic.Int64
	// draining is set once nothing more is accepted, and abandoned once the
	// time to drain is up.
	draining, abandoned atomic.Bool

	// Set by the first Serve or ServeTLS.
	start    sync.Once
	timeouts timeouts
	server   *http.Server
	handoff  *handoff

	engine    engine
	acceptors sync.WaitGroup
	workers   sync.WaitGroup
	stop      context.CancelFunc
	stopping  context.Context // done once Shutdown is called
}

type timeouts struct{ header, idle time.Duration }

// New returns a front end that answers as pipeline says.
func New(env node.Env, pipeline *answer.Pipeline) *Front {
	f := &Front{log: env.Log, pipeline: pipeline}
	f.metrics = newMetrics(env.Metrics, &f.open)
	f.stopping, f.stop = context.WithCancel(context.Background())
	return f
}

// Prepare reads the certificates.
func (f *Front) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	loaded := loadCertificates(cfg, report)
	return func(*node.State) {
		old := f.settings.Swap(&cfg.HTTP)
		if old != nil && (old.HeaderTimeout != cfg.HTTP.HeaderTimeout || old.IdleTimeout != cfg.HTTP.IdleTimeout) {
			f.log.Warn("http.header-timeout and http.idle-timeout change at the next restart")
		}
		if f.certificates.Swap(loaded) != loaded {
			f.metrics.noteExpiry(loaded)
		}
	}
}

// Serve answers plain HTTP on listener until Shutdown. It returns at once.
func (f *Front) Serve(listener net.Listener) {
	f.start.Do(f.startServer)
	if !f.engine.serve(f, listener) {
		f.servePortably(listener, nil)
	}
}

// ServeTLS is Serve for HTTPS, with HTTP/2.
func (f *Front) ServeTLS(listener net.Listener) {
	f.start.Do(f.startServer)
	f.servePortably(listener, f.TLSConfig())
}

func (f *Front) startServer() {
	settings := f.settings.Load()
	f.timeouts = timeouts{settings.HeaderTimeout, settings.IdleTimeout}
	f.handoff = newHandoff()
	f.server = NewServer(http.HandlerFunc(f.serveHTTP), f.log)
	f.server.ReadHeaderTimeout, f.server.ReadTimeout = f.timeouts.header, f.timeouts.header
	f.server.IdleTimeout = f.timeouts.idle
	f.server.ConnState, f.server.ConnContext = endLoan, noteBorrowed
	go f.server.Serve(f.handoff) //nolint:errcheck // A handoff fails only by being closed.
}

func (f *Front) servePortably(listener net.Listener, secure *tls.Config) {
	f.accept(func() error {
		socket, err := listener.Accept()
		if err == nil {
			f.admit(socket, secure)
		}
		return err
	}, listener)
}

// accept calls one until the listeners are closed.
func (f *Front) accept(one func() error, listeners ...io.Closer) {
	const retryAfter = 50 * time.Millisecond
	f.acceptors.Go(func() {
		closed := make(chan struct{})
		context.AfterFunc(f.stopping, func() {
			defer close(closed)
			for _, listener := range listeners {
				_ = listener.Close() // its owner may have been first
			}
		})
		for err := one(); !errors.Is(err, net.ErrClosed); err = one() {
			if err != nil { // out of descriptors, most likely
				f.log.Warn("cannot accept an HTTP connection", zap.Error(err))
				time.Sleep(retryAfter)
			}
		}
		<-closed
	})
}

// admit passes a new connection to net/http.
func (f *Front) admit(socket net.Conn, secure *tls.Config) {
	if !f.reserve() {
		if secure == nil {
			_, _ = io.WriteString(socket, tooManyConnections) // fits an empty socket, so does not block
		}
		_ = socket.Close()
		return
	}
	c := &conn{Conn: socket, input: socket, peer: addressOf(socket.RemoteAddr()), onClose: func(bool) { f.release() }}
	if !f.expectsProxyHeader(c.peer, secure != nil) {
		f.handoff.offer(c.secured(secure))
		return
	}
	go func() {
		err := c.readProxyHeader(f.timeouts.header)
		if err == nil {
			f.handoff.offer(c.secured(secure))
			return
		}
		if errors.Is(err, errProxyHeader) {
			f.refuseProxy(c.peer)
		}
		_ = c.Close()
	}()
}

// reserve counts a new connection, if there is room for it.
func (f *Front) reserve() bool {
	limit := f.settings.Load().MaxConnections
	if f.open.Add(1) <= int64(limit) {
		return true
	}
	f.release()
	f.metrics.overLimit.Inc()
	f.log.Warn("HTTP connection refused: http.max-connections are open", zap.Int("limit", limit))
	return false
}

func (f *Front) release() { f.open.Add(-1) }

func (f *Front) expectsProxyHeader(peer netip.Addr, secure bool) bool {
	listener := "http"
	if secure {
		listener = "https"
	}
	return slices.Contains(f.settings.Load().ProxyProtocol, listener) && f.pipeline.Rules().Proxies.Trusts(peer)
}

func (f *Front) refuseProxy(peer netip.Addr) {
	f.metrics.badProxyHeaders.Inc()
	f.log.Warn("a trusted proxy sent no valid PROXY protocol header", zap.Stringer("proxy", peer))
}

// Shutdown stops accepting and answers the requests that are on their way.
// When ctx ends first, it closes what is left and returns ctx's error.
func (f *Front) Shutdown(ctx context.Context) error {
	f.stop()
	f.acceptors.Wait()
	if f.server == nil {
		return nil
	}
	f.draining.Store(true)
	f.engine.wake()
	defer context.AfterFunc(ctx, func() {
		f.abandoned.Store(true)
		_ = f.server.Close() // reports only on the handoff
	})()

	// net/http drops a request that it reads once its own shutdown has begun,
	// so that comes last.
	grace := time.Now().Add(drainGrace)
	f.workers.Wait()
	for f.open.Load() > 0 && time.Now().Before(grace) && ctx.Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
	if err := f.server.Shutdown(ctx); err != nil || f.abandoned.Load() {
		_ = f.server.Close()
		return ctx.Err()
	}
	return nil
}
