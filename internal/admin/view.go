package admin

import (
	"fmt"
	"sync"
	"time"

	"github.com/ucdn/ucdn/internal/node"
)

// view is one table as the admin port sees it. What is costly to find out about
// the table is worked out on first demand, and once.
type view struct {
	*node.State
	access   *access
	compiled time.Time

	warnings func() map[string][]string // by dCDN
}

func newView(state *node.State, rules *access) *view {
	v := &view{State: state, access: rules, compiled: time.Now()}
	v.warnings = sync.OnceValue(v.findWarnings)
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
