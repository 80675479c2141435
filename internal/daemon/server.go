package daemon

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/httpfront"
)

// idleGrace is how long a draining server waits for one more request on an open connection.
const idleGrace = time.Second

// server serves one listener of the sidecar, the admin port or the CDN-to-CDN interfaces.
type server struct {
	http     *http.Server
	listener net.Listener
	stopped  chan struct{}
	open     atomic.Int64
	draining atomic.Bool
}

func startServer(listener net.Listener, handler http.Handler, log *zap.Logger) *server {
	s := &server{listener: listener, stopped: make(chan struct{})}
	s.http = httpfront.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.draining.Load() {
			w.Header().Set("Connection", "close")
		}
		handler.ServeHTTP(w, r)
	}), log)
	s.http.ConnState = s.track
	go func() {
		defer close(s.stopped)
		if err := s.http.Serve(listener); !errors.Is(err, net.ErrClosed) {
			log.Error("a listener failed", zap.Stringer("address", listener.Addr()), zap.Error(err))
		}
	}()
	return s
}

func (s *server) track(conn net.Conn, state http.ConnState) {
	const maxConnections = 10_000
	switch state {
	case http.StateNew:
		if s.open.Add(1) > maxConnections {
			conn.Close()
		}
	case http.StateClosed, http.StateHijacked:
		s.open.Add(-1)
	}
}

// shutdown calls net/http's own last, since that drops a request that is read after it begins.
func (s *server) shutdown(ctx context.Context) error {
	defer s.http.Close()
	s.draining.Store(true)
	s.listener.Close()
	<-s.stopped
	for end := time.Now().Add(idleGrace); s.open.Load() > 0 && time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(5 * time.Millisecond)
	}
	return s.http.Shutdown(ctx)
}
