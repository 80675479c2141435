// Package ucdn embeds the router in a Go program, with its polling, reloading
// and admission control. The packages below it give finer control.
package ucdn

import (
	"context"
	"net/http"

	"github.com/ucdn/ucdn/internal/daemon"
	"github.com/ucdn/ucdn/router"
)

// Router is a running router. It is safe for concurrent use.
type Router struct {
	daemon *daemon.Daemon
	stop   context.CancelFunc
}

// Open starts a router from a configuration file, which it reloads when that
// or a file named in it changes. It returns once each dCDN's advertisement has
// been loaded or has failed once, or after three seconds; ctx bounds only that
// wait. The router opens the configured listeners and logs to standard error.
func Open(ctx context.Context, configPath string) (*Router, error) {
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	detach := context.AfterFunc(ctx, stop)
	d, err := daemon.Start(running, daemon.Options{ConfigPath: configPath})
	if !detach() {
		if err == nil {
			d.Wait()
		}
		return nil, ctx.Err()
	}
	if err != nil {
		stop()
		return nil, err
	}
	return &Router{d, stop}, nil
}

// Wrap returns a handler that redirects the requests that a dCDN takes, and
// leaves the rest to next.
func (r *Router) Wrap(next http.Handler) http.Handler { return r.daemon.Wrap(next) }

// Table returns the routing table in force. Call it for each decision, since
// the table is replaced whenever an advertisement changes.
func (r *Router) Table() *router.Table { return r.daemon.State().Table }

// Close drains the router's listeners, stops its polling and saves its state.
func (r *Router) Close() {
	r.stop()
	r.daemon.Wait()
}
