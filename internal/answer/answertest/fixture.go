package answertest

import "github.com/ucdn/ucdn/internal/testkit"

// Clients, by the dCDN that covers them.
const (
	AlphaClient = "198.51.100.7"
	BetaClient  = "203.0.113.7"
	OtherClient = "192.0.2.7"
)

// Config has a service for each way through the pipeline. A test adds listen
// and http.
const Config = `
trusted-proxies: [127.0.0.1, 10.0.0.0/8]
services:
  - {name: video, hosts: [video.example, "*.live.example"], fallback: &own {host: own.example}, dcdns: [alpha, beta]}
  - {name: strict, hosts: [strict.example], dcdns: [alpha]}
  - {name: guarded, hosts: [guarded.example], fallback: *own, dcdns: [alpha, beta], metadata: guarded.json, stages: alias.json}
  - {name: staged, hosts: [staged.example], fallback: *own, dcdns: [alpha], stages: stages.json}
  - {name: chained, hosts: [chained.example], fallback: *own, dcdns: [gamma, alpha]}
dcdns:
  - {name: alpha, priority: 2, fci: {file: alpha.json}}
  - {name: beta, priority: 2, fci: {file: beta.json}}
  - {name: gamma, fci: {file: gamma.json}}
`

// Files returns the files that Config names.
func Files() testkit.Files {
	return testkit.Files{
		"alpha.json": `{"capabilities": [{"capability-type": "FCI.RedirectTarget",
			"capability-value": {"http-target": {"host": "alpha.example"}, "dns-target": {"host": "dns.alpha.example"}},
			"footprints": [{"footprint-type": "footprintunion", "footprint-value": [
				{"footprint-type": "ipv4cidr", "footprint-value": ["198.51.100.0/24", "127.0.0.2/32"]},
				{"footprint-type": "ipv6cidr", "footprint-value": ["2001:db8::/32"]}]}]}]}`,
		"beta.json": `{"capabilities": [{"capability-type": "FCI.RedirectTarget",
			"capability-value": {"http-target": {"host": "beta.example:8443", "scheme": "https", "path-prefix": "/u/", "include-redirecting-host": true}},
			"footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["203.0.113.0/24"]}]}]}`,
		"gamma.json": `{"capabilities": [
			{"capability-type": "FCI.DeliveryProtocol", "capability-value": {"delivery-protocols": ["http/1.1", "https/1.1"]}},
			{"capability-type": "FCI.RedirectionMode", "capability-value": {"redirection-modes": ["HTTP-R", "DNS-R"]}}]}`,
		"guarded.json": guarded,
		"alias.json": `{"client-request": [
			{"match": {"expression": "req.uri.path == '/alias'"}, "stage-metadata": {"request-transform": {"uri": "/local/a"}}},
			{"match": {"expression": "req.uri.path == '/local/moved'"}, "stage-metadata": {"request-transform": {"uri": "/open"}}}]}`,
		"stages.json": stages,
	}
}

const guarded = `{"hosts": [{"host": "guarded.example", "host-metadata": {
	"metadata": [
		{"generic-metadata-type": "MI.FallbackTarget", "generic-metadata-value": {"host": "back.guarded.example"}},
		{"generic-metadata-type": "MI.ComputedCacheKey", "generic-metadata-value": {"expression": "req.h.x-key"}},
		{"generic-metadata-type": "MI.CrossoriginPolicy", "generic-metadata-value": {
			"allow-origin": {"allow-list": [{"pattern": "https://www.example"}], "wildcard-return": false},
			"allow-methods": ["GET"], "allow-credentials": true}}],
	"paths": [
		{"path-pattern": {"pattern": "/local/*"}, "path-metadata": {"metadata": [{"generic-metadata-type": "MI.LocationACL",
			"generic-metadata-value": {"locations": [{"action": "allow",
				"footprints": [{"footprint-type": "ipv4cidr", "footprint-value": ["203.0.113.0/24"]}]}]}}]}},
		{"path-pattern": {"pattern": "/over/*"}, "path-metadata": {"metadata": [{"generic-metadata-type": "MI.TimeWindowACL",
			"generic-metadata-value": {"times": [{"action": "allow", "windows": [{"start": 1000, "end": 2000}]}]}}]}},
		{"path-pattern": {"pattern": "/secure/*"}, "path-metadata": {"metadata": [{"generic-metadata-type": "MI.ProtocolACL",
			"generic-metadata-value": {"protocol-acl": [{"action": "allow", "protocols": ["https/1.1"]}]}}]}}]}}]}`

const stages = `{
	"client-request": [
		{"match": {"expression": "req.uri.path == '/old'"},
			"stage-metadata": {"request-transform": {"uri": "'/new?from=' . req.h.x-from", "uri-is-expression": true}}},
		{"match": {"expression": "req.uri.path == '/hello'"}, "stage-metadata": {"response-transform": {"synthetic": {
			"response-status": "200", "body": "'hello ' . req.h.x-name", "body-is-expression": true,
			"headers": [{"name": "X-Made", "value": "here"}]}}}},
		{"match": {"expression": "req.uri.path == '/empty'"},
			"stage-metadata": {"response-transform": {"synthetic": {"response-status": "204", "body": "dropped"}}}},
		{"match": {"expression": "req.uri.path == '/divide' and 1 / integer(req.h.x-by) == 1"},
			"stage-metadata": {"request-transform": {"headers": {"delete": ["x-by"]}}}},
		{"match": {"expression": "req.h.x-private == 'yes'"}, "stage-metadata": {
			"request-transform": {"headers": {"delete": ["x-private"]}}}},
		{"match": {"expression": "req.h.user-agent == 'robot'"}, "stage-metadata": {"generic-metadata": [
			{"generic-metadata-type": "MI.LocationACL", "generic-metadata-value": {"locations": []}}]}}],
	"client-response": [
		{"match": {"expression": "resp.status == 302"}, "stage-metadata": {"response-transform": {"headers": {
			"add": [{"name": "X-Sent-To", "value": "resp.h.location", "value-is-expression": true}],
			"replace": [{"name": "Cache-Control", "value": "private"}]}}}},
		{"match": {"expression": "req.uri.path == '/permanent'"}, "stage-metadata": {"response-transform": {
			"response-status": "308", "headers": {"delete": ["Access-Control-Allow-Origin"]}}}}]}`
