package config

import (
	"net/netip"
	"net/url"
	"time"
)

// shortestInterval keeps a slip such as "10ms" from flooding a partner.
const shortestInterval = 50 * time.Millisecond

// Feeds are the documents that a dCDN publishes.
type Feeds struct {
	FCI               Feed              `yaml:"fci" required:"true" doc:"Where the advertisement comes from. The url may also be that of an ALTO directory."`
	Footprints        *Feed             `yaml:"footprints" doc:"Where the named footprints come from."`
	NetworkMap        *Feed             `yaml:"network-map" doc:"The ALTO network map for altopid footprints, if no directory names it."`
	FootprintSources  []FootprintSource `yaml:"footprint-sources" doc:"Local files that stand for a footprint-source of the advertisement."`
	AllowDestinations []netip.Prefix    `yaml:"allow-destinations" doc:"Loopback, private or link-local networks that the dCDN's documents and targets may lead us to."`
}

// Endpoint is a URL and the credentials for it.
type Endpoint struct {
	URL             string        `yaml:"url" doc:"An http or https URL."`
	BearerTokenFile Path          `yaml:"bearer-token-file" doc:"Holds the bearer token. It is sent only to the url's origin."`
	CertFile        Path          `yaml:"cert-file" doc:"A PEM client certificate."`
	KeyFile         Path          `yaml:"key-file" doc:"The client certificate's key."`
	CAFile          Path          `yaml:"ca-file" doc:"PEM roots to trust for the url's origin, in place of the system's."`
	Timeout         time.Duration `yaml:"timeout" default:"10s" doc:"The longest that a whole fetch may take."`
}

// Feed is a document in a file or at a URL.
type Feed struct {
	File Path `yaml:"file" doc:"A local file, in place of url."`
	Endpoint
	Refresh  time.Duration `yaml:"refresh" default:"60s" doc:"How often to fetch when Cache-Control does not say."`
	MaxStale time.Duration `yaml:"max-stale" default:"1h" doc:"How long past its expiry a copy is used while fetching fails."`
}

// FootprintSource maps a footprint-source of an advertisement to local data.
type FootprintSource struct {
	URI   string `yaml:"uri" required:"true" doc:"The footprint-source-uri, as the dCDN writes it."`
	Files []Path `yaml:"files" required:"true" doc:"MaxMind-format databases, or RFC 8805 geofeeds named *.csv or *.txt. The first that knows an attribute wins."`
}

func (f *Feeds) validate(c *checker) {
	seen := map[string]bool{}
	for i, source := range f.FootprintSources {
		if seen[source.URI] {
			c.failf(&f.FootprintSources[i].URI, "this uri is listed twice")
		}
		seen[source.URI] = true
	}
}

func (f *Feed) validate(c *checker) {
	switch {
	case (f.File == "") == (f.URL == ""):
		c.failf(f, "give either file or url")
	case f.URL != "":
		f.Endpoint.validate(c)
	case f.BearerTokenFile != "" || f.CertFile != "" || f.KeyFile != "" || f.CAFile != "":
		c.failf(f, "credentials need a url, whose origin they are sent to")
	}
	checkInterval(c, &f.Refresh)
}

// validate never quotes the URL, which may hold a password.
func (e *Endpoint) validate(c *checker) {
	u, err := url.Parse(e.URL)
	switch {
	case e.URL == "":
		c.failf(&e.URL, "required, but missing")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		c.failf(&e.URL, "expected a URL that starts with http:// or https://")
	case u.User != nil && e.BearerTokenFile != "":
		c.failf(&e.BearerTokenFile, "the url already holds a user name; give one or the other")
	case u.Scheme == "http" && (e.CertFile != "" || e.CAFile != ""):
		c.failf(&e.URL, "cert-file and ca-file need an https URL")
	}
	if (e.CertFile == "") != (e.KeyFile == "") {
		c.failf(&e.KeyFile, "cert-file and key-file go together")
	}
	if e.Timeout <= 0 {
		c.failf(&e.Timeout, "must be more than 0")
	}
}

func checkInterval(c *checker, interval *time.Duration) {
	if *interval < shortestInterval {
		c.failf(interval, "must be at least %s", shortestInterval)
	}
}

// Endpoints returns those of the feeds that have a URL, the advertisement's first.
func (f *Feeds) Endpoints() []Endpoint {
	var endpoints []Endpoint
	for _, feed := range []*Feed{&f.FCI, f.Footprints, f.NetworkMap} {
		if feed != nil && feed.URL != "" {
			endpoints = append(endpoints, feed.Endpoint)
		}
	}
	return endpoints
}
