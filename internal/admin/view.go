package admin

import (
	"fmt"
	"sync"
	"time"

	"github.com/ucdn/ucdn/internal/coverage"
	"github.com/ucdn/ucdn/internal/node"
)

// view is one table as the admin port sees it. What is costly to find out about
// the table is worked out on first demand, and once.
type view struct {
	*node.State
	access   *access
	compiled time.Time

	warnings func() map[string][]string // by dCDN
	coverage func() []Coverage
}

// Coverage is the clients for whom one dCDN is a candidate.
type Coverage struct {
	Name string `json:"name"`
	coverage.Size
	Countries []coverage.Country `json:"countries"`
}

func newView(state *node.State, rules *access) *view {
	v := &view{State: state, access: rules, compiled: time.Now()}
	v.warnings = sync.OnceValue(v.findWarnings)
	v.coverage = sync.OnceValue(v.measureCoverage)
	return v
}

func (v *view) findWarnings() map[string][]string {
	all := map[string][]string{}
	for _, dcdn := range v.Config.DCDNs {
		warnings := v.Table.Warnings(dcdn.Name)
		for i := 0; i < len(v.Config.Services) && len(warnings) <= maxWarnings; i++ {
			for _, lack := range v.Table.Lacks(i, dcdn.Name) {
				warnings = append(warnings, fmt.Sprintf("service %s, %s", v.Config.Services[i].Name, lack))
			}
		}
		all[dcdn.Name] = warnings
	}
	return all
}

func (v *view) measureCoverage() []Coverage {
	all := make([]Coverage, len(v.Config.DCDNs))
	for i, dcdn := range v.Config.DCDNs {
		set := v.Table.Coverage(dcdn.Name)
		all[i] = Coverage{Name: dcdn.Name, Size: coverage.Measure(set), Countries: coverage.ByCountry(v.Inputs.Geo, set)}
	}
	return all
}
