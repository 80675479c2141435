package answer

import (
	"net/http"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// preflightMaxAge is in seconds, and the longest that Chromium honours.
const preflightMaxAge = "7200"

// admitOrigin adds the CORS fields, and answers a preflight, since a browser
// follows no redirect of one. It reports whether the request goes on.
func (r *Rules) admitOrigin(x *Exchange, host *metadata.Host) bool {
	if x.Method != http.MethodOptions || x.Origin == "" || x.Header.Get("Access-Control-Request-Method") == "" {
		r.addCORS(x, host, false)
		return true
	}
	if x.CallerServes && policyFor(x, host) == nil {
		// Our default must not speak for what the caller serves itself.
		probe := x.Request
		probe.Method, probe.DryRun = x.Header.Get("Access-Control-Request-Method"), true
		if x.Decision = r.table.Route(&probe); x.Decision.Outcome != router.Delegated {
			r.conclude(x)
			return false
		}
	}
	x.Outcome, x.Status, x.Reason = Preflight, http.StatusNoContent, "a CORS preflight is answered, not redirected"
	x.add("Cache-Control", "no-store")
	r.addCORS(x, host, true)
	return false
}

// policyFor returns the metadata in force if it has a CORS policy, or nil.
func policyFor(x *Exchange, host *metadata.Host) *metadata.Effective {
	if host == nil {
		return nil
	}
	if effective := host.Resolve(x.URI); effective.HasCORS() {
		return effective
	}
	return nil
}

func (r *Rules) addCORS(x *Exchange, host *metadata.Host, preflight bool) {
	if policy := policyFor(x, host); policy != nil {
		x.addAll(policy.CORS(x.Origin, preflight))
		return
	}
	// The star goes to everyone, so that no cache has to tell requests apart.
	allowed, own := "*", &r.settings.CORS
	if !r.anyOrigin {
		if len(own.AllowOrigins) > 0 {
			x.add("Vary", "Origin")
		}
		i := slices.Index(own.AllowOrigins, x.Origin)
		if i < 0 {
			return
		}
		allowed = own.AllowOrigins[i]
	}
	x.add("Access-Control-Allow-Origin", allowed)
	if own.AllowCredentials {
		x.add("Access-Control-Allow-Credentials", "true")
	}
	if preflight {
		// The dCDN gets a preflight of its own, and has the last word.
		x.add("Access-Control-Allow-Methods", x.Header.Get("Access-Control-Request-Method"))
		if names := x.Header["Access-Control-Request-Headers"]; len(names) > 0 {
			x.add("Access-Control-Allow-Headers", strings.Join(names, ", "))
		}
		x.add("Access-Control-Max-Age", preflightMaxAge)
	}
}
