package config

import "time"

// Feeds are the documents that a dCDN publishes.
type Feeds struct {
	FCI        Feed  `yaml:"fci" required:"true" doc:"Where the advertisement comes from."`
	Footprints *Feed `yaml:"footprints" doc:"Where the named footprints come from."`
}

// Endpoint is a URL and the credentials for it.
type Endpoint struct {
	URL             string        `yaml:"url" doc:"An http or https URL."`
	BearerTokenFile Path          `yaml:"bearer-token-file" doc:"Holds the bearer token."`
	CertFile        Path          `yaml:"cert-file" doc:"A PEM client certificate."`
	KeyFile         Path          `yaml:"key-file" doc:"The client certificate's key."`
	CAFile          Path          `yaml:"ca-file" doc:"PEM roots to trust in place of the system's."`
	Timeout         time.Duration `yaml:"timeout" default:"10s" doc:"The longest that a whole fetch may take."`
}

// Feed is a document in a file or at a URL.
type Feed struct {
	File Path `yaml:"file" doc:"A local file, in place of url."`
	Endpoint
	Refresh  time.Duration `yaml:"refresh" default:"60s" doc:"How often to fetch when Cache-Control does not say."`
	MaxStale time.Duration `yaml:"max-stale" default:"1h" doc:"How long past its expiry a copy is used while fetching fails."`
}

func (f *Feeds) validate(c *checker) {
	if (f.FCI.File == "") == (f.FCI.URL == "") {
		c.failf(&f.FCI, "give either file or url")
	}
}
