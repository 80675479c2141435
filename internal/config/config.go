// Package config reads and validates the configuration file. Its structs are
// the single definition of every key: the loader, the JSON Schema and the
// reference page all follow their tags.
package config

import (
	"net/netip"
	"time"
)

// Config is a whole configuration. It is not changed after loading.
type Config struct {
	Listen         Listen         `yaml:"listen" doc:"Addresses to serve on. A change needs a restart or a takeover."`
	StateDir       Dir            `yaml:"state-dir" doc:"Folder for last good advertisements, learned costs and drains. Without it nothing is stored."`
	TrustedProxies []netip.Prefix `yaml:"trusted-proxies" doc:"Only these peers may state a client's address and scheme."`
	GeoIP          []Path         `yaml:"geoip" doc:"MaxMind-format databases. The first that knows an attribute wins."`
	Geofeeds       []Path         `yaml:"geofeeds" doc:"Your own RFC 8805 geofeeds, laid over the databases."`
	ShutdownGrace  time.Duration  `yaml:"shutdown-grace" default:"10s" doc:"How long requests in progress may take after SIGTERM."`
	Log            Log            `yaml:"log" doc:"The log, which goes to standard error."`
	DecisionLog    *DecisionLog   `yaml:"decision-log" doc:"A sampled log of decisions, as JSON lines."`
	DNS            DNS            `yaml:"dns" doc:"The DNS server."`
	HTTP           HTTP           `yaml:"http" doc:"The HTTP redirector."`
	TLS            TLS            `yaml:"tls" doc:"Certificates for the TLS listeners."`
	Admin          Admin          `yaml:"admin" doc:"The admin API and the console."`
	Peering
	Fleet    *Fleet    `yaml:"fleet" doc:"State shared between nodes."`
	Zones    []Zone    `yaml:"zones" doc:"DNS zones that we are authoritative for."`
	Services []Service `yaml:"services" doc:"What viewers ask for."`
	DCDNs    []DCDN    `yaml:"dcdns" doc:"The downstream CDNs."`

	source source
}

// Listen holds the addresses of each server.
type Listen struct {
	DNS     []Address `yaml:"dns" doc:"Authoritative DNS, on UDP and TCP."`
	HTTP    []Address `yaml:"http" doc:"The redirector."`
	HTTPS   []Address `yaml:"https" doc:"The redirector over TLS."`
	API     []Address `yaml:"api" doc:"The sidecar API; also unix:PATH."`
	Admin   []Address `yaml:"admin" doc:"Health, metrics, status and the console."`
	CDNI    []Address `yaml:"cdni" doc:"Metadata, advertisement, telemetry and redirection for other CDNs."`
	CDNITLS []Address `yaml:"cdni-tls" doc:"The same over TLS."`
}

// Log sets what is logged and how.
type Log struct {
	Level  string `yaml:"level" default:"info" enum:"debug,info,warn,error" doc:"The least severe level that is logged."`
	Format string `yaml:"format" default:"text" enum:"text,json" doc:"The form of a line. A change needs a restart."`
}

// Service is a set of hosts that are routed alike.
type Service struct {
	Name      string        `yaml:"name" required:"true" doc:"The service's name in logs and reports."`
	Hosts     []Host        `yaml:"hosts" required:"true" doc:"Host names. A leading *. matches one or more labels."`
	Fallback  *Target       `yaml:"fallback" doc:"Where viewers go when no dCDN takes them. Without it they get 503 or SERVFAIL."`
	TTL       time.Duration `yaml:"ttl" default:"30s" doc:"The TTL of DNS answers."`
	DCDNs     []string      `yaml:"dcdns" doc:"The dCDNs that may serve it. Default: all."`
	StickTo   string        `yaml:"stick-to" default:"client" enum:"client,path" doc:"What keeps a request on one dCDN among equals: the client's network, or the path."`
	Namespace string        `yaml:"footprint-namespace" doc:"The namespace of named footprints. Default: the one named as the traffic type, else default, else all."`
	Metadata  Path          `yaml:"metadata" doc:"An RFC 8006 HostIndex or HostMetadata file."`
	Transit   bool          `yaml:"metadata-from-upstream" doc:"The metadata came from another CDN, so safe-to-redistribute applies when we publish it."`
	Stages    Path          `yaml:"stages" doc:"An MI.ProcessingStages file that the router itself runs. It is never published."`
	Logging   *Logging      `yaml:"logging" doc:"The logging that a dCDN must support."`
	Players
}

// Logging is what a service asks of FCI.Logging.
type Logging struct {
	RecordType string   `yaml:"record-type" default:"cdni_http_request_v1" doc:"The log record type."`
	Fields     []string `yaml:"fields" doc:"Optional fields that must be logged."`
}

// Target is a place to send viewers, as in RFC 8804.
type Target struct {
	Host        string `yaml:"host" required:"true" doc:"A name or an address, with an optional port."`
	Scheme      string `yaml:"scheme" enum:"http,https" doc:"The scheme of redirects. Default: that of the request."`
	PathPrefix  string `yaml:"path-prefix" doc:"Put before the path. Starts and ends with a slash."`
	IncludeHost bool   `yaml:"include-redirecting-host" doc:"Put the requested host between the prefix and the path."`
}

// DCDN is one downstream CDN.
type DCDN struct {
	Name              string        `yaml:"name" required:"true" doc:"The dCDN's name in answers, logs and metrics."`
	Priority          int           `yaml:"priority" default:"1" doc:"Lower is tried first."`
	Weight            float64       `yaml:"weight" default:"1" doc:"Its part of the clients within one priority. With 0 it takes only what the others shed."`
	Target            *Target       `yaml:"target" doc:"The target where the advertisement names none."`
	FootprintsCombine string        `yaml:"footprints-combine" default:"all" enum:"all,any" doc:"Whether a client must match all of a capability's footprints, or any."`
	WhenUnknown       string        `yaml:"when-unknown" default:"closed" enum:"closed,open" doc:"Whether a limit admits traffic while its usage is unknown."`
	StaleAfter        time.Duration `yaml:"stale-after" doc:"The age at which a reading no longer counts. Default: a minute, or three granularities or polls if that is longer."`
	WarmUp            time.Duration `yaml:"warm-up" default:"30s" doc:"The longest that traffic takes to come back in full after an outage or a drain."`
	Feeds
	Telemetry      []Telemetry     `yaml:"telemetry" doc:"Where to read each telemetry source."`
	Health         *Health         `yaml:"health" doc:"Probes of the dCDN's targets."`
	Limits         []Limit         `yaml:"limits" doc:"Your own limits, which hold beside the advertised ones."`
	Redirection    *Redirection    `yaml:"redirection" doc:"The dCDN's RFC 7975 redirection interface."`
	MetadataAccess *MetadataAccess `yaml:"metadata-access" doc:"How the dCDN authenticates to our metadata server."`
}
