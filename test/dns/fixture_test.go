// Package dns_test drives the built binary with real DNS tools and resolvers.
package dns_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

const routing = `
zones: [{name: ucdn.example, nameservers: [ns1.ucdn.example, ns2.ucdn.example], file: ucdn.zone}]
services:
  - {name: video, hosts: [video.ucdn.example, "*.live.ucdn.example"], ttl: 60s, fallback: {host: own.ucdn.example}}
dcdns:
  - {name: alpha, fci: {file: alpha.json}}
  - {name: beta, fci: {file: beta.json}}
`

// The dCDNs' caches are in our zone, so that a resolver needs no other.
const zoneFile = `
ns1   A 127.0.1.53
ns2   A 127.0.2.53
own   A 192.0.2.1
alpha A 192.0.2.2
beta  A 192.0.2.3
www   CNAME video
$GENERATE 1-100 many A 192.0.2.$
`

// advertisement has a limit of 800 soft and 1000 hard.
func advertisement(name, prefix string, usage int) string {
	return fmt.Sprintf(`{"capabilities": [
 {"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": "%s.ucdn.example"}},
  "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": [%q]}]},
 {"capability-type": "FCI.CapacityLimits", "capability-value": {"limits": [
  {"limit-type": "storage-size", "maximum-soft": 800, "maximum-hard": 1000, "current": %d}]}}]}`, name, prefix, usage)
}

// The footprints are the two halves of one /23.
func files() testkit.Files {
	return testkit.Files{
		"ucdn.zone":  zoneFile,
		"alpha.json": advertisement("alpha", "198.51.100.0/24", 0),
		"beta.json":  advertisement("beta", "198.51.101.0/24", 0),
		"secret":     "000102030405060708090a0b0c0d0e0f\n",
	}
}

func start(t *testing.T, settings string) *testkit.Router {
	return testkit.Start(t, "listen: {dns: '127.0.0.1:0', admin: '127.0.0.1:0'}\ndns: "+settings+routing, files())
}

// expect matches patterns against output in which each run of blanks is one
// space. A pattern that starts with ! must not match.
func expect(t *testing.T, output string, patterns ...string) {
	t.Helper()
	output = regexp.MustCompile(`[ \t]+`).ReplaceAllString(output, " ")
	for _, pattern := range patterns {
		bare, negated := strings.CutPrefix(pattern, "!")
		if regexp.MustCompile("(?m)"+bare).MatchString(output) == negated {
			t.Errorf("want %s in:\n%s", pattern, output)
		}
	}
}
