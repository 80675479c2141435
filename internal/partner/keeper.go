// Package partner keeps each dCDN's documents fresh: its advertisement, and the
// named footprints, geofeeds and ALTO resources that the advertisement needs.
package partner

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch"
	"github.com/ucdn/ucdn/internal/loops"
	"github.com/ucdn/ucdn/internal/node"
)

const expiryCause = "advertisement expired"

// Documents are what a table is compiled from for one dCDN. They are never changed.
type Documents struct {
	Advertisement *fci.Advertisement // nil if there is none yet
	FetchedAt     time.Time          // zero for a file
	Lifetime      time.Duration      // from FetchedAt to the next fetch
	Footprints    footprint.Context  // without Geo and Namespace
}

// A Keeper runs the partners of the active configuration. It is safe for concurrent use.
type Keeper struct {
	env     node.Env
	fetches *prometheus.CounterVec
	loops   loops.Set[*partner]

	mu     sync.Mutex
	active *Loaded
}

// New returns a Keeper without partners.
func New(env node.Env) *Keeper {
	if env.Log == nil {
		env.Log = zap.NewNop()
	}
	k := &Keeper{env: env, fetches: promauto.With(env.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "ucdn_fetches_total",
		Help: "Fetches of a dCDN's documents, by outcome: changed, unchanged, invalid or failed.",
	}, []string{"dcdn", "document", "outcome"})}
	k.active = &Loaded{keeper: k}
	return k
}

// Loaded is the partners of one configuration.
type Loaded struct {
	keeper    *Keeper
	partners  []*partner // in the configuration's order
	byName    map[string]*partner
	databases map[string]*footprint.Geo
}

// Load reads the files and credentials that cfg names, and picks up the last
// good copies. It fetches nothing and changes nothing.
func (k *Keeper) Load(cfg *config.Config, report *diag.Report) *Loaded {
	before := k.current()
	databases := &databaseCache{before: before.databases, opened: map[string]*footprint.Geo{}}
	l := &Loaded{keeper: k, partners: make([]*partner, len(cfg.DCDNs)), byName: map[string]*partner{}, databases: databases.opened}
	reports := make([]diag.Report, len(cfg.DCDNs))
	var readers errgroup.Group
	readers.SetLimit(runtime.GOMAXPROCS(0))
	for i := range cfg.DCDNs {
		readers.Go(func() error {
			l.partners[i] = k.loadPartner(&cfg.DCDNs[i], before.byName[cfg.DCDNs[i].Name], databases, &reports[i])
			return nil
		})
	}
	report.Add(readers.Wait())
	for i, p := range l.partners {
		report.Add(reports[i].Err())
		report.AddWarnings(reports[i].Warnings())
		if p != nil {
			l.byName[p.name] = p
		}
	}
	l.partners = slices.DeleteFunc(l.partners, func(p *partner) bool { return p == nil })
	return l
}

func (k *Keeper) loadPartner(dcdn *config.DCDN, before *partner, databases *databaseCache, report *diag.Report) *partner {
	var known files
	if before != nil {
		known = before.files
	}
	s := setup{name: dcdn.Name, feeds: dcdn.Feeds, combineAny: dcdn.FootprintsCombine == "any", files: readFiles(&dcdn.Feeds, known, databases, report)}
	if s.files.advertisement != nil && s.files.networkMap != nil {
		if err := checkVersions(s.files.advertisement.advertisement, s.files.networkMap.networkMap); err != nil {
			report.Errorf("%s: %v", dcdn.NetworkMap.File, err)
		}
	}
	var err error
	s.client, err = fetch.New(dcdn.FCI.Endpoint, dcdn.AllowDestinations, dcdn.Endpoints()...)
	if report.Add(err); report.Err() != nil {
		return nil
	}
	if before != nil && before.equal(&s) {
		return before
	}
	return k.newPartner(s, before)
}

// Documents returns the newest documents of a dCDN. An advertisement that has
// expired is still among them; the Keeper suspends its dCDN.
func (l *Loaded) Documents(dcdn string) Documents {
	if p := l.byName[dcdn]; p != nil {
		return p.view.Load().documents
	}
	return Documents{}
}

// FetchOnce tries each document once, for a command that does not serve, in
// place of Activate. A failure is an error if the dCDN is left without its
// advertisement, and otherwise a warning.
func (l *Loaded) FetchOnce(ctx context.Context, report *diag.Report) {
	var fetches sync.WaitGroup
	for _, p := range l.partners {
		fetches.Go(func() { p.run(ctx, true) })
	}
	fetches.Wait()
	for _, p := range l.partners {
		status := p.view.Load().status
		report.AddWarnings(status.Warnings)
		for _, document := range status.Documents {
			if document.Error != "" {
				report.Warnf("dCDN %s: %s: %s", p.name, document.Kind, document.Error)
			}
		}
		switch {
		case status.Error == "":
		case status.State == StateNone:
			report.Errorf("dCDN %s: %s", p.name, status.Error)
		default:
			report.Warnf("dCDN %s: %s", p.name, status.Error)
		}
	}
}

// Activate makes these the running partners. It does not wait for those that
// it stops, which may themselves be waiting in Recompile.
func (l *Loaded) Activate() {
	k := l.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, p := range k.active.partners {
		if l.byName[p.name] == p {
			continue
		}
		k.suspend(p.name, false) // a successor starts without any expired copy
		if l.byName[p.name] == nil {
			k.fetches.DeletePartialMatch(prometheus.Labels{"dcdn": p.name})
		}
	}
	k.active = l
	k.loops.Replace(slices.Values(l.partners))
}

// Run fetches until ctx ends, and returns once every fetch has.
func (k *Keeper) Run(ctx context.Context) {
	k.loops.Run(ctx, func(ctx context.Context, p *partner) { p.run(ctx, false) })
}

func (k *Keeper) current() *Loaded {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.active
}

// Status describes each dCDN, in the configuration's order.
func (k *Keeper) Status() []Status {
	var all []Status
	for _, p := range k.current().partners {
		all = append(all, p.view.Load().status)
	}
	return all
}

// Settled reports whether each dCDN has its documents or has failed once.
func (k *Keeper) Settled() bool {
	return !slices.ContainsFunc(k.current().partners, func(p *partner) bool { return !p.view.Load().settled })
}

func (k *Keeper) recompile() {
	if k.env.Recompile != nil {
		k.env.Recompile()
	}
}

func (k *Keeper) announceExpiry(p *partner) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.active.byName[p.name] != p {
		return
	}
	expired := p.view.Load().expired
	if k.suspend(p.name, expired); expired {
		p.log.Error("the advertisement is past max-stale; the dCDN leaves rotation")
	} else {
		p.log.Info("the advertisement is current again; the dCDN returns to rotation")
	}
}

func (k *Keeper) suspend(dcdn string, on bool) {
	if k.env.Capacity != nil {
		k.env.Capacity.Suspend(dcdn, expiryCause, on)
	}
}
