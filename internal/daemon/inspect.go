package daemon

import (
	"context"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

// Inspection is start-up cut short before any socket opens or any state is
// written, so offline commands run the router's real code.
type Inspection struct {
	*node.State
	Warnings []string
	// FetchError lists the documents that could not be fetched. The table is
	// compiled without them.
	FetchError error

	daemon *Daemon
}

// Inspect loads a configuration, fetches the dCDNs' documents once and compiles them.
func Inspect(ctx context.Context, configPath string) (*Inspection, error) {
	options := Options{ConfigPath: configPath, Log: zap.NewNop()}
	cfg, err := options.readConfig(&watchList{})
	if err != nil {
		return nil, err
	}
	d := newDaemon(options, cfg, nil)
	g, err := d.prepare(cfg, &watchList{})
	if err != nil {
		return nil, err
	}
	var report diag.Report
	report.AddWarnings(g.warnings)
	g.documents.FetchOnce(ctx, &report)
	state, err := d.compile(g, g.withDocuments())
	if err != nil {
		return nil, err
	}
	d.state.Store(state)
	return &Inspection{State: state, Warnings: report.Warnings(), FetchError: report.Err(), daemon: d}, nil
}

// Capacity describes each dCDN's limits.
func (i *Inspection) Capacity() []capacity.PartnerStatus { return i.daemon.env.Capacity.Status() }

// Explain reads the telemetry once and makes one decision.
func (i *Inspection) Explain(ctx context.Context, request router.Request) answer.Explanation {
	parts := i.daemon.parts
	parts.telemetry.PollOnce(ctx, i.Config)
	i.daemon.env.Capacity.Tick()
	parts.answerer.Prepare(i.Config, &diag.Report{})(i.State)
	return parts.answerer.Explain(ctx, request)
}
