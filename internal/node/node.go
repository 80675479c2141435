// Package node holds what the parts of a running router share.
package node

import (
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/statefile"
	"github.com/ucdn/ucdn/router"
)

// State is one configuration with a table compiled from it. It is immutable.
// Inputs.Services and Inputs.DCDNs are in the order of Config's.
type State struct {
	Config *config.Config
	Inputs router.Config
	Table  *router.Table
}

// Env is what a part gets from the daemon.
type Env struct {
	// Log limits the rate of each message.
	Log      *zap.Logger
	Metrics  prometheus.Registerer
	Capacity *capacity.Controller
	Store    *statefile.Dir
	// State returns the state in force, or nil before the first.
	State func() *State
	// Recompile asks for a new table, without waiting for it.
	Recompile func()
}

// Part is a piece of the daemon that follows the configuration.
type Part interface {
	// Prepare reads and checks what the part needs of cfg, and changes nothing.
	// If no part reports an error, apply is called with each table of that
	// configuration, from one goroutine.
	Prepare(cfg *config.Config, report *diag.Report) (apply func(*State))
}
