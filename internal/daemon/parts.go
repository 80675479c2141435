package daemon

import (
	"context"
	"net/http"

	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/cascade"
	"github.com/ucdn/ucdn/internal/decisionlog"
	"github.com/ucdn/ucdn/internal/dnsfront"
	"github.com/ucdn/ucdn/internal/fleet"
	"github.com/ucdn/ucdn/internal/health"
	"github.com/ucdn/ucdn/internal/httpfront"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/partner"
	"github.com/ucdn/ucdn/internal/players"
	"github.com/ucdn/ucdn/internal/publish"
	"github.com/ucdn/ucdn/internal/redirection"
	"github.com/ucdn/ucdn/internal/sidecar"
	"github.com/ucdn/ucdn/internal/telemetry"
	"github.com/ucdn/ucdn/internal/version"
)

// parts is every piece of the router, wired together.
type parts struct {
	keeper    *partner.Keeper
	telemetry *telemetry.Collector
	answerer  *answer.Pipeline
	decisions *decisionlog.Log
	dns       *dnsfront.Server
	http      *httpfront.Front

	api, admin, peers http.Handler
	// followers get each new state in this order: a front end after what it calls.
	followers []node.Part
	runners   []func(context.Context)
}

func newParts(d *Daemon) *parts {
	env := d.env
	p := &parts{keeper: partner.New(env), telemetry: telemetry.New(env), decisions: decisionlog.New(env)}
	probes, nodes := health.New(env), fleet.New(env)

	recursion := redirection.NewClient(env)
	manifests := players.New(env, recursion)
	p.answerer = answer.New(env, answer.Hooks{Redirection: recursion, Players: manifests})
	p.dns, p.http, p.api = dnsfront.New(env, recursion), httpfront.New(env, p.answerer), sidecar.New(env, p.answerer).Handler()

	published, advertised, redirects := publish.New(env), cascade.New(env), redirection.NewServer(env, recursion, p.answerer)
	peers := http.NewServeMux()
	peers.Handle("/mi", published.Handler())
	peers.Handle("/mi/", published.Handler())
	peers.Handle("/fci", advertised.Handler())
	peers.Handle("/telemetry", advertised.Handler())
	peers.Handle("/ri", redirects.Handler())
	p.peers = peers

	console := admin.New(env, admin.Wiring{
		Version: version.String(), Gatherer: d.registry, Ready: d.ready.Load, ReloadError: d.lastReloadError, Demo: d.options.Demo,
		Partners: p.keeper.Status, Targets: probes.Status, Explain: p.answerer.Explain, Fleet: nodes.Status, Telemetry: p.telemetry.PushHandler(),
	})
	p.admin = console.Handler()
	p.telemetry.SetSharing(nodes)
	nodes.SetDrains(console.Drains())

	p.followers = []node.Part{
		console, nodes, p.telemetry, probes, p.decisions, recursion, manifests, p.answerer, p.dns, p.http, published, advertised, redirects,
	}
	p.runners = []func(context.Context){env.Capacity.Run, p.keeper.Run}
	for _, part := range p.followers {
		if runner, ok := part.(interface{ Run(context.Context) }); ok {
			p.runners = append(p.runners, runner.Run)
		}
	}
	return p
}
