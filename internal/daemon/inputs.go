package daemon

import (
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// inputReader turns a configuration into the router's terms.
type inputReader struct {
	cfg      *config.Config
	watched  *watchList
	report   *diag.Report
	metadata map[metadataKey]*metadata.Document
}

type metadataKey struct {
	path    config.Path
	transit bool
}

func (d *Daemon) readInputs(cfg *config.Config, watched *watchList, report *diag.Report) router.Config {
	r := inputReader{cfg: cfg, watched: watched, report: report, metadata: map[metadataKey]*metadata.Document{}}
	inputs := router.Config{Geo: d.options.Geo}
	if inputs.Geo == nil {
		inputs.Geo = d.geo.load(cfg, report)
	}
	if cfg.DecisionLog != nil {
		inputs.Sample, inputs.SampleRate = d.parts.decisions.Sample, cfg.DecisionLog.Sample
	}
	for i := range cfg.Services {
		inputs.Services = append(inputs.Services, r.service(&cfg.Services[i]))
	}
	for i := range cfg.DCDNs {
		inputs.DCDNs = append(inputs.DCDNs, r.dcdn(&cfg.DCDNs[i]))
	}
	return inputs
}

func (r *inputReader) service(s *config.Service) router.Service {
	service := router.Service{
		Name: s.Name, Fallback: r.target(s.Fallback), TTL: s.TTL, DCDNs: s.DCDNs,
		StickToPath: s.StickTo == "path", Namespace: s.Namespace, Metadata: r.document(s),
	}
	for i, host := range s.Hosts {
		service.Hosts = append(service.Hosts, string(host))
		if service.Metadata == nil || service.Metadata.Host(string(host)) != nil {
			continue
		}
		if strings.HasPrefix(string(host), "*.") {
			r.report.Warnf("%s: under this wildcard, only the hosts that %s lists have metadata and ACLs", r.cfg.Place(&s.Hosts[i]), s.Metadata)
		} else {
			r.report.Warnf("%s: %s does not list %s, so it has no metadata and no ACLs%s",
				r.cfg.Place(&s.Hosts[i]), s.Metadata, host, diag.Suggest(string(host), service.Metadata.Hosts()))
		}
	}
	if logging := s.Logging; logging != nil {
		record := strings.ToLower(logging.RecordType)
		service.Needs = []metadata.Need{{Capability: fci.TypeLogging, AnyOf: []string{record}}}
		for _, field := range logging.Fields {
			service.Needs = append(service.Needs, metadata.Need{Capability: fci.TypeLogging, AnyOf: []string{record + "/" + strings.ToLower(field)}})
		}
	}
	return service
}

func (r *inputReader) document(s *config.Service) *metadata.Document {
	key := metadataKey{s.Metadata, s.Transit}
	document, loaded := r.metadata[key]
	if loaded || s.Metadata == "" {
		return document
	}
	load := metadata.Load
	if s.Transit {
		load = metadata.LoadTransit
	}
	document, err := load(string(s.Metadata))
	r.report.Add(err)
	if r.metadata[key] = document; err == nil {
		r.report.AddWarnings(document.Warnings())
		r.watched.add(document.Files()...)
	}
	return document
}

func (r *inputReader) target(t *config.Target) *fci.Target {
	if t == nil {
		return nil
	}
	target, err := fci.Target{Host: t.Host, Scheme: t.Scheme, PathPrefix: t.PathPrefix, IncludeHost: t.IncludeHost}.Normalize()
	if err != nil {
		r.report.Errorf("%s: %v", r.cfg.Place(t), err)
	}
	return &target
}

func (r *inputReader) dcdn(d *config.DCDN) router.DCDN {
	dcdn := router.DCDN{
		Name: d.Name, Priority: d.Priority, Weight: d.Weight, Target: r.target(d.Target), Recursive: d.Redirection != nil,
		OpenWhenUnknown: d.WhenUnknown == "open", StaleAfter: d.StaleAfter, WarmUp: d.WarmUp,
	}
	if d.WarmUp == 0 {
		dcdn.WarmUp = -time.Second
	}
	for i := range d.Limits {
		dcdn.Limits = append(dcdn.Limits, fci.Limit{Limit: d.Limits[i].Capacity()})
	}
	return dcdn
}

// withDocuments completes the inputs with what the dCDNs publish now.
func (g *generation) withDocuments() router.Config {
	inputs := g.inputs
	inputs.DCDNs = slices.Clone(inputs.DCDNs)
	for i := range inputs.DCDNs {
		dcdn := &inputs.DCDNs[i]
		documents := g.documents.Documents(dcdn.Name)
		dcdn.Advertisement, dcdn.FetchedAt, dcdn.Footprints = documents.Advertisement, documents.FetchedAt, documents.Footprints
		if dcdn.StaleAfter == 0 {
			dcdn.StaleAfter = slowStaleAfter(dcdn, g.config.DCDNs[i].Telemetry, documents.Lifetime)
		}
	}
	return inputs
}

// slowStaleAfter gives a dCDN whose readings come rarely three of them before
// its usage counts as unknown. It returns 0 where the controller's default of
// a minute already does.
func slowStaleAfter(dcdn *router.DCDN, sources []config.Telemetry, advertisementLifetime time.Duration) time.Duration {
	if dcdn.Advertisement == nil {
		return 0
	}
	limits := slices.Clone(dcdn.Limits)
	for _, capability := range dcdn.Advertisement.Capabilities {
		limits = append(limits, capability.Limits...)
		for _, transport := range capability.Transports {
			limits = append(limits, transport.Limits...)
		}
	}
	var gap, longest time.Duration
	for _, limit := range limits {
		if i := slices.IndexFunc(sources, func(t config.Telemetry) bool { return t.Source == limit.Source }); i >= 0 {
			gap = max(gap, sources[i].Every)
		} else if limit.Source != "" && limit.Current != nil {
			gap = max(gap, advertisementLifetime)
		}
		if longest = max(longest, gap, limit.Granularity); limit.Source == "" && limit.Current != nil {
			longest = max(longest, advertisementLifetime)
		}
	}
	if 3*gap <= time.Minute {
		return 0
	}
	return 3 * longest
}
