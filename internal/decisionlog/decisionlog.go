// Package decisionlog writes a sample of routing decisions as JSON lines. A
// request only hands its line to a queue, and drops it if the queue is full.
package decisionlog

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

const (
	queueLength   = 4096
	maxPathLength = 1024
	flushPatience = 2 * time.Second
)

type line struct {
	Time    time.Time `json:"time"`
	Mode    string    `json:"mode"`
	Client  string    `json:"client"`
	Host    string    `json:"host"`
	Path    string    `json:"path,omitempty"`
	Outcome string    `json:"outcome"`
	DCDN    string    `json:"dcdn,omitempty"`
	Target  string    `json:"target,omitempty"`
	Reason  string    `json:"reason"`
}

// Log is the decision log.
type Log struct {
	log              *zap.Logger
	queue            chan line
	settings         atomic.Pointer[config.DecisionLog] // a new pointer with each reload; nil while off
	written, dropped prometheus.Counter
}

// New returns a log that is off until a config turns it on.
func New(env node.Env) *Log {
	lines := promauto.With(env.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "ucdn_decision_log_lines_total",
		Help: "Sampled decisions, by whether their line was written or dropped.",
	}, []string{"result"})
	return &Log{
		log:     env.Log,
		queue:   make(chan line, queueLength),
		written: lines.WithLabelValues("written"),
		dropped: lines.WithLabelValues("dropped"),
	}
}

// Prepare checks that the file has a folder to be made in.
func (l *Log) Prepare(cfg *config.Config, report *diag.Report) func(*node.State) {
	if settings := cfg.DecisionLog; settings != nil && settings.File != "" {
		file := string(settings.File)
		if isFolder(file) {
			report.Errorf("%s: %s is a folder, not a file", cfg.Place(&settings.File), file)
		} else if !isFolder(filepath.Dir(file)) {
			report.Errorf("%s: there is no folder %s", cfg.Place(&settings.File), filepath.Dir(file))
		}
	}
	return func(*node.State) { l.settings.Store(cfg.DecisionLog) }
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// Sample queues one decision and never waits. It is a router.Config.Sample.
func (l *Log) Sample(request router.Request, decision router.Decision) {
	// The query is left out because it often holds a viewer's token. The
	// request's strings are copied because they may lie in a front end's buffer.
	path, _, _ := strings.Cut(request.URI, "?")
	entry := line{
		Time:    time.Now().UTC(),
		Mode:    request.Mode.String(),
		Client:  request.Client.Unmap().String(),
		Host:    strings.Clone(request.Host),
		Path:    strings.Clone(path[:min(len(path), maxPathLength)]),
		Outcome: decision.Outcome.String(),
		DCDN:    decision.DCDN,
		Reason:  decision.Reason,
	}
	if decision.Target != nil {
		entry.Target = decision.Target.Host
	}
	select {
	case l.queue <- entry:
	default:
		l.dropped.Inc()
	}
}

// Run writes lines until ctx ends, and then those still queued.
func (l *Log) Run(ctx context.Context) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		l.write(ctx)
	}()
	<-ctx.Done()
	select {
	case <-done:
	case <-time.After(flushPatience): // a write to a stuck disk or pipe cannot be interrupted
		l.log.Warn("the decision log is stuck; its last lines are lost")
	}
}
