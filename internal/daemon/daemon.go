// Package daemon runs the router: it loads the configuration, keeps the table
// compiled from it current, and serves it.
package daemon

import (
	"context"
	"errors"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/logging"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/sockets"
	"github.com/ucdn/ucdn/internal/statefile"
	"github.com/ucdn/ucdn/router"
)

// firstFetchWait is the longest that a slow dCDN keeps the router from being ready.
const firstFetchWait = 3 * time.Second

// Options say what to run.
type Options struct {
	// ConfigPath is read at the start and at each reload, unless Config is set.
	ConfigPath string
	Config     *config.Config
	// Geo, if set, stands in for the configured databases.
	Geo *footprint.Geo
	// Log defaults to standard error, as the configuration says.
	Log *zap.Logger
	// Reload brings SIGHUP.
	Reload <-chan os.Signal
	// OwnsProcess turns on socket activation, readiness messages and takeovers,
	// which a router embedded in another program must leave alone.
	OwnsProcess bool
	// Takeover replaces the router that runs on the same state-dir.
	Takeover bool
	// Started gets the bound addresses, by their key in listen, once the router is ready.
	Started func(addresses map[string][]string)
	Demo    *admin.Demo
}

// Daemon is a running router. One goroutine loads, compiles and applies, so an
// older state can never replace a newer one.
type Daemon struct {
	options  Options
	log      *zap.Logger // not rate-limited
	level    zap.AtomicLevel
	env      node.Env
	registry *prometheus.Registry
	metrics  *metrics
	parts    *parts

	compiler *router.Compiler
	geo      geoCache
	watched  watchList
	current  *generation
	rejected map[string]*fci.Advertisement // by dCDN: the last that was too costly to compile
	state    atomic.Pointer[node.State]
	changed  chan struct{}

	pool      sockets.Pool
	addresses map[string][]string
	servers   []*server

	ready       atomic.Bool
	reloadError atomic.Pointer[error]
	background  sync.WaitGroup
	stop        context.CancelFunc // ends the background work
	done        chan struct{}
}

func newDaemon(options Options, cfg *config.Config, store *statefile.Dir) *Daemon {
	d := &Daemon{
		options: options, log: options.Log, level: zap.NewAtomicLevel(), registry: prometheus.NewRegistry(),
		changed: make(chan struct{}, 1), done: make(chan struct{}), addresses: map[string][]string{},
		rejected: map[string]*fci.Advertisement{},
	}
	if d.log == nil {
		d.log = logging.New(os.Stderr, cfg.Log.Format, d.level)
	}
	d.env = node.Env{
		Log: logging.Limited(d.log), Metrics: d.registry, Capacity: capacity.NewController(capacity.Options{}),
		Store: store, State: d.state.Load, Recompile: d.requestCompile,
	}
	d.compiler, d.metrics = router.NewCompiler(d.env.Capacity), newMetrics(d.registry)
	d.parts = newParts(d)
	return d
}

// Run serves until ctx ends or a successor takes over, and then drains.
func Run(ctx context.Context, options Options) error {
	d, err := Start(ctx, options)
	if err == nil {
		d.Wait()
	} else if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

// Start returns once the router is ready: it listens, and each dCDN's
// advertisement has been loaded or has failed once, or firstFetchWait has passed.
func Start(ctx context.Context, options Options) (*Daemon, error) {
	var watched watchList
	cfg, err := options.readConfig(&watched)
	if err != nil {
		return nil, err
	}
	d := newDaemon(options, cfg, statefile.Open(string(cfg.StateDir)))
	first, err := d.prepare(cfg, &watched)
	if err != nil {
		return nil, err
	}
	d.watched = watched
	if err := d.start(ctx, first); err != nil {
		d.shutDown(cfg.ShutdownGrace)
		return nil, err
	}
	go d.loop(ctx, d.awaitSuccessors())
	if options.Started != nil {
		options.Started(d.addresses)
	}
	return d, nil
}

func (d *Daemon) start(ctx context.Context, first *generation) error {
	predecessor, err := d.inherit(first.config)
	if err != nil {
		return err
	}
	if predecessor != nil {
		defer predecessor.Close()
	}
	d.restoreLearned()
	if err := d.adopt(first); err != nil {
		return err
	}
	d.runBackground()
	readyBy := time.Now().Add(firstFetchWait)
	if predecessor != nil {
		// The predecessor answers meanwhile, and better than we could yet.
		if err := d.settle(ctx, readyBy); err != nil {
			return err
		}
	}
	if err := d.listen(first.config); err != nil {
		return err
	}
	if err := d.settle(ctx, readyBy); err != nil {
		return err
	}
	d.ready.Store(true)
	d.notify(readyMessage())
	if predecessor != nil {
		if err := predecessor.Release(); err != nil {
			d.log.Warn("the old process did not confirm the takeover", zap.Error(err))
		}
	}
	return nil
}

func (d *Daemon) runBackground() {
	var ctx context.Context
	// Not the caller's context: limits must hold while requests drain.
	ctx, d.stop = context.WithCancel(context.Background())
	for _, run := range d.parts.runners {
		d.background.Go(func() { run(ctx) })
	}
}

// settle waits for each dCDN's first advertisement, routing with those that are in.
func (d *Daemon) settle(ctx context.Context, deadline time.Time) error {
	for {
		settled := d.parts.keeper.Settled() || time.Now().After(deadline)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-d.changed:
			d.recompile()
		default:
			if settled {
				return nil
			}
			time.Sleep(5 * time.Millisecond)
		}
	}
}

func (d *Daemon) loop(ctx context.Context, successors *succession) {
	defer close(d.done)
	watch, save := time.NewTicker(watchInterval), time.NewTicker(saveInterval)
	defer watch.Stop()
	defer save.Stop()
	d.log.Info("ready to route", zap.Int("services", len(d.current.config.Services)), zap.Int("dcdns", len(d.current.config.DCDNs)))
	for running := true; running; {
		select {
		case <-d.options.Reload:
			d.reload("signal")
		case <-watch.C:
			if file, changed := d.watched.poll(); changed {
				d.reload(file)
			}
		case <-d.changed:
			d.recompile()
		case <-save.C:
			d.saveLearned()
		case <-successors.replaced:
			d.log.Info("a new process has taken over; draining")
			running = false
		case <-ctx.Done():
			d.log.Info("draining")
			d.ready.Store(false)
			d.notify(systemd.SdNotifyStopping)
			defer d.saveLearned()
			running = false
		}
	}
	successors.close()
	d.shutDown(d.current.config.ShutdownGrace)
	d.log.Info("stopped")
}

func (d *Daemon) shutDown(grace time.Duration) {
	d.pool.Close()
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	d.drain(ctx)
	if d.stop != nil {
		d.stop()
	}
	d.background.Wait()
}

// Wait returns once the router has stopped.
func (d *Daemon) Wait() { <-d.done }

// State returns the configuration and table in force.
func (d *Daemon) State() *node.State { return d.state.Load() }

// Wrap redirects the requests that a dCDN takes, and passes the rest to next.
func (d *Daemon) Wrap(next http.Handler) http.Handler { return d.parts.http.Wrap(next) }
