// Package answer turns a viewer's HTTP request into a reply. The redirector,
// the sidecar, an embedding program and explain all take the same steps: the
// router's own request stage, the ACLs, CORS, Route, a dCDN's redirection
// interface, and the response stage.
package answer

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// Redirection asks a dCDN's RFC 7975 interface. It bounds its own wait and
// checks what it is told.
type Redirection interface {
	HTTP(ctx context.Context, dcdn string, r *router.Request) (status int, location string, err error)
	DNS(ctx context.Context, dcdn string, r *router.Request, resolver netip.Addr, subnet netip.Prefix, qtype uint16) (
		cname string, addrs []netip.Addr, ttl uint32, scope int, err error)
}

// Players serves manifests and steering polls, and routes them by itself.
type Players interface {
	Handles(service int, uri string) bool
	Serve(w http.ResponseWriter, r *http.Request, req *router.Request)
}

// Hooks are the steps that wait on other servers. Each may be nil.
type Hooks struct {
	Redirection Redirection
	Players     Players
}

// Pipeline holds the Rules in force.
type Pipeline struct {
	log   *zap.Logger
	hooks Hooks
	rules atomic.Pointer[Rules]
	// resolver keeps the ACLs' footprints from one table to the next.
	resolver footprint.Resolver
}

// Rules are one table and the configuration that goes with it. They are immutable.
type Rules struct {
	Proxies Proxies

	log      *zap.Logger
	hooks    Hooks
	settings *config.HTTP
	table    *router.Table
	services []router.Service
	stages   []*metadata.Stages // by service; nil for one with none
	// returned holds, by MI.FallbackTarget host, the first host that names it.
	returned map[string]*metadata.Host
	geo      *footprint.Geo
	locator  *metadata.Locator

	// anyPolicy says that some service has stages or metadata.
	anyPolicy, anyOrigin bool
}

// New returns a pipeline, which is ready once a configuration is applied.
func New(env node.Env, hooks Hooks) *Pipeline {
	return &Pipeline{log: env.Log, hooks: hooks}
}

// Rules returns the rules for one request or one batch.
func (p *Pipeline) Rules() *Rules { return p.rules.Load() }

// Prepare reads the services' own processing stages.
func (p *Pipeline) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	base := Rules{
		Proxies: NewProxies(cfg.TrustedProxies, cfg.HTTP.ClientHeader),
		log:     p.log, hooks: p.hooks, settings: &cfg.HTTP,
		stages:    loadStages(cfg, report),
		anyOrigin: slices.Contains(cfg.HTTP.CORS.AllowOrigins, "*"),
	}
	var reported []string
	return func(state *node.State) {
		rules := base
		rules.table, rules.services, rules.geo = state.Table, state.Inputs.Services, state.Inputs.Geo
		for i := range rules.services {
			rules.anyPolicy = rules.anyPolicy || rules.stages[i] != nil || rules.services[i].Metadata != nil
		}
		rules.returned = fallbackHosts(rules.services)
		rules.locator = p.locate(&state.Inputs, rules.stages)
		if problems := rules.locator.Problems(); !slices.Equal(problems, reported) {
			for _, problem := range problems {
				p.log.Warn("a location ACL cannot be fully evaluated", zap.String("problem", problem))
			}
			reported = problems
		}
		p.rules.Store(&rules)
	}
}

func loadStages(cfg *config.Config, report *diag.Report) []*metadata.Stages {
	all := make([]*metadata.Stages, len(cfg.Services))
	byFile := map[config.Path]*metadata.Stages{"": nil}
	for i := range cfg.Services {
		file := cfg.Services[i].Stages
		if _, read := byFile[file]; !read {
			stages, err := metadata.LoadStages(string(file))
			report.Add(err)
			for _, warning := range stages.Warnings() {
				report.Warnf("%s", warning)
			}
			byFile[file] = stages
		}
		all[i] = byFile[file]
	}
	return all
}

// StageFiles lists the services' stages files and those that they link to.
func StageFiles(cfg *config.Config) (files []string) {
	for _, stages := range loadStages(cfg, new(diag.Report)) { // Prepare reports the faults
		files = append(files, stages.Files()...)
	}
	return files
}

func fallbackHosts(services []router.Service) map[string]*metadata.Host {
	returned, seen := map[string]*metadata.Host{}, map[*metadata.Document]bool{nil: true}
	for _, service := range services {
		if seen[service.Metadata] {
			continue
		}
		seen[service.Metadata] = true
		for _, name := range service.Metadata.Hosts() {
			host := service.Metadata.Host(name)
			for _, path := range host.All() {
				if back := router.CleanHost(path.FallbackHost); back != "" && returned[back] == nil {
					returned[back] = host
				}
			}
		}
	}
	return returned
}

// metadataOf returns a host's metadata, or nil. A fallback host with none of
// its own has that of the host it stands for, or it would lead around the ACLs.
func (r *Rules) metadataOf(service int, name string) *metadata.Host {
	document := r.services[service].Metadata
	if document == nil {
		return nil
	}
	return cmp.Or(document.Host(name), r.returned[name])
}

// locate resolves the footprints of every location ACL.
func (p *Pipeline) locate(inputs *router.Config, stages []*metadata.Stages) *metadata.Locator {
	var rules []*metadata.LocationRule
	for i, service := range inputs.Services {
		rules = append(append(rules, service.Metadata.LocationRules()...), stages[i].LocationRules()...)
	}
	partners := make([]footprint.Context, len(inputs.DCDNs))
	for i := range inputs.DCDNs {
		partners[i] = inputs.DCDNs[i].Footprints
	}
	defer p.resolver.Sweep()
	return metadata.NewLocator(rules, &p.resolver, inputs.Geo, partners...)
}

// ReportPanic logs what a front end recovered from.
func (p *Pipeline) ReportPanic(cause any) {
	p.log.Error("panic in an HTTP request", zap.String("cause", fmt.Sprint(cause)), zap.Stack("stack"))
}
