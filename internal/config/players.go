package config

import (
	"regexp"
	"strings"
	"time"
)

// Players holds a service's keys for manifest rewriting and content steering.
type Players struct {
	Manifests *Manifests `yaml:"manifests" doc:"Serve .m3u8 and .mpd files ourselves, with their URIs pointing at the chosen dCDN."`
}

// Manifests describes manifest rewriting.
type Manifests struct {
	Origin      Endpoint      `yaml:"origin" required:"true" doc:"Where manifests come from. The requested path is added to its url."`
	OriginQuery string        `yaml:"origin-query" default:"keep" enum:"keep,drop" doc:"Whether the query goes to the origin, and into the cache key."`
	Aliases     []string      `yaml:"aliases" doc:"Other places, as host[:port][/path], that manifests name for the service's own files."`
	CacheFor    time.Duration `yaml:"cache-for" default:"1s" doc:"How long to keep a manifest when the origin's Cache-Control does not say."`
	Steering    *Steering     `yaml:"steering" doc:"Declare every candidate as a pathway, and steer players between them. {} turns it on."`
}

// Steering describes HLS and DASH content steering.
type Steering struct {
	TTL time.Duration `yaml:"ttl" default:"30s" doc:"How often players ask which pathway to use."`
}

var aliasPattern = regexp.MustCompile(`^(?i:https?://)?([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]+)?(/[^\s?#]*)?$`)

func (p *Players) validate(c *checker) {
	m := p.Manifests
	if m == nil {
		return
	}
	if strings.ContainsAny(m.Origin.URL, "?#") {
		c.failf(&m.Origin.URL, "the origin's url cannot have a query")
	}
	for i, alias := range m.Aliases {
		if !aliasPattern.MatchString(alias) {
			c.failf(&m.Aliases[i], "%q is not a place such as media.example.com or media.example.com/vod", alias)
		}
	}
}

func (s *Steering) validate(c *checker) {
	if s.TTL < time.Second || s.TTL > 24*time.Hour || s.TTL%time.Second != 0 {
		c.failf(&s.TTL, "a steering TTL is whole seconds, from 1s to 24h")
	}
}
