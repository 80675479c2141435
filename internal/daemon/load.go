package daemon

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/partner"
	"github.com/ucdn/ucdn/router"
)

// generation is one configuration with all the files that it names, read and checked.
type generation struct {
	config    *config.Config
	inputs    router.Config // without the dCDNs' documents
	documents *partner.Loaded
	appliers  []func(*node.State)
	warnings  []string
}

func (o *Options) readConfig(watched *watchList) (*config.Config, error) {
	if o.Config != nil {
		return o.Config, nil
	}
	watched.add(o.ConfigPath)
	return config.Load(o.ConfigPath)
}

// prepare reads all that cfg names, and changes nothing. The error lists every fault.
func (d *Daemon) prepare(cfg *config.Config, watched *watchList) (*generation, error) {
	var report diag.Report
	watched.add(cfg.Files()...)
	watched.add(answer.StageFiles(cfg)...)
	g := &generation{config: cfg, inputs: d.readInputs(cfg, watched, &report)}
	g.documents = d.parts.keeper.Load(cfg, &report)
	for _, part := range d.parts.followers {
		if apply := part.Prepare(cfg, &report); apply != nil {
			g.appliers = append(g.appliers, apply)
		}
	}
	g.warnings = report.Warnings()
	return g, report.Err()
}

// adopt puts a generation in force, unless its table does not compile.
func (d *Daemon) adopt(g *generation) error {
	state, err := d.compileWhatFits(g)
	if err != nil {
		return err
	}
	if err := d.level.UnmarshalText([]byte(g.config.Log.Level)); err != nil {
		d.log.Warn("log.level", zap.Error(err))
	}
	d.current = g
	d.publish(state)
	g.documents.Activate()
	for _, warning := range g.warnings {
		d.env.Log.Warn("warning", zap.String("cause", warning))
	}
	return nil
}

func (d *Daemon) compile(g *generation, inputs router.Config) (*node.State, error) {
	started := time.Now()
	table, err := d.compiler.Compile(inputs)
	if err != nil {
		return nil, err
	}
	d.metrics.compiles.Inc()
	d.metrics.compileSeconds.Set(time.Since(started).Seconds())
	return &node.State{Config: g.config, Inputs: inputs, Table: table}, nil
}

func (d *Daemon) publish(state *node.State) {
	previous := d.state.Swap(state)
	for _, apply := range d.current.appliers {
		apply(state)
	}
	d.reportChanges(previous, state)
}

// reload applies the files as they are now, all of them or none.
func (d *Daemon) reload(cause string) {
	var watched watchList
	err := d.load(&watched)
	d.reloadError.Store(&err)
	d.metrics.noteReload(err)
	if err != nil {
		// A broken config names no files, and mending any of the old ones may be the cure.
		watched.add(d.watched.paths()...)
		d.watched = watched
		d.log.Error("reload rejected; the last good state keeps serving", zap.String("cause", cause), zap.Error(err))
		return
	}
	d.watched = watched
	d.log.Info("reload applied", zap.String("cause", cause))
}

func (d *Daemon) load(watched *watchList) error {
	cfg, err := d.options.readConfig(watched)
	if err != nil {
		return err
	}
	old := d.current.config
	if !reflect.DeepEqual(cfg.Listen, old.Listen) || cfg.StateDir != old.StateDir {
		return fmt.Errorf("%s: listen and state-dir cannot change in a reload; restart, or use --takeover", cfg.Place(&cfg.Listen))
	}
	g, err := d.prepare(cfg, watched)
	if err != nil {
		return err
	}
	return d.adopt(g)
}

func (d *Daemon) requestCompile() {
	select {
	case d.changed <- struct{}{}:
	default:
	}
}

// recompile follows a change in the dCDNs' documents.
func (d *Daemon) recompile() {
	if state, err := d.compileWhatFits(d.current); err != nil {
		d.env.Log.Error("cannot compile a new table; the last good one stays", zap.Error(err))
	} else {
		d.publish(state)
	}
}

// compileWhatFits compiles a generation with the newest documents. A fetched
// advertisement that is too costly to compile must not hold back the others,
// so its dCDN keeps the one in force.
func (d *Daemon) compileWhatFits(g *generation) (*node.State, error) {
	newest := g.withDocuments()
	for i, dcdn := range newest.DCDNs {
		if dcdn.Advertisement != nil && d.rejected[dcdn.Name] == dcdn.Advertisement {
			newest.DCDNs[i] = d.withDocumentsInForce(dcdn)
		}
	}
	state, err := d.compile(g, newest)
	if err == nil {
		return state, nil
	}
	safe := newest
	safe.DCDNs = slices.Clone(newest.DCDNs)
	for i, dcdn := range newest.DCDNs {
		safe.DCDNs[i] = d.withDocumentsInForce(dcdn)
	}
	if state, err = d.compile(g, safe); err != nil {
		return nil, err
	}
	for i, dcdn := range newest.DCDNs {
		if dcdn.FetchedAt.IsZero() {
			continue
		}
		trial := state.Inputs
		trial.DCDNs = slices.Clone(trial.DCDNs)
		trial.DCDNs[i] = dcdn
		if next, err := d.compile(g, trial); err == nil {
			state = next
		} else {
			d.rejected[dcdn.Name] = dcdn.Advertisement
			d.env.Log.Error("advertisement rejected; the last good one stays", zap.String("dcdn", dcdn.Name), zap.Error(err))
		}
	}
	return state, nil
}

// withDocumentsInForce replaces what was fetched for a dCDN by what the running table has, if anything.
func (d *Daemon) withDocumentsInForce(dcdn router.DCDN) router.DCDN {
	if dcdn.FetchedAt.IsZero() {
		return dcdn
	}
	var old router.DCDN
	if state := d.State(); state != nil {
		if i := slices.IndexFunc(state.Inputs.DCDNs, func(running router.DCDN) bool { return running.Name == dcdn.Name }); i >= 0 {
			old = state.Inputs.DCDNs[i]
		}
	}
	dcdn.Advertisement, dcdn.FetchedAt, dcdn.Footprints = old.Advertisement, old.FetchedAt, old.Footprints
	return dcdn
}

func (d *Daemon) lastReloadError() error {
	if err := d.reloadError.Load(); err != nil {
		return *err
	}
	return nil
}
