package config

import (
	"net/url"
	"strings"
	"time"
)

// MetadataAccess is how a dCDN uses our metadata server.
type MetadataAccess struct {
	TokenFile    Path          `yaml:"token-file" doc:"Holds the bearer token that the dCDN must send."`
	ClientCAFile Path          `yaml:"client-ca-file" doc:"PEM roots, one of which must have issued its client certificate."`
	ClientName   Host          `yaml:"client-name" doc:"The DNS name that its client certificate must hold."`
	MaxAge       time.Duration `yaml:"max-age" default:"60s" doc:"How long the dCDN may keep metadata before it asks again."`
	BaseURL      string        `yaml:"base-url" doc:"The URL at which it reaches /mi, for links. Set it behind a proxy. Default: taken from its request."`
}

func (m *MetadataAccess) validate(c *checker) {
	switch {
	case m.TokenFile == "" && m.ClientCAFile == "":
		c.failf(m, "a dCDN has to authenticate: give token-file, client-ca-file or both")
	case (m.ClientCAFile == "") != (m.ClientName == ""):
		c.failf(m, "client-ca-file and client-name go together")
	case m.ClientCAFile != "" && len(c.cfg.Listen.CDNITLS) == 0:
		c.failf(&m.ClientCAFile, "client certificates need listen.cdni-tls")
	case len(c.cfg.Listen.CDNI)+len(c.cfg.Listen.CDNITLS) == 0:
		c.failf(m, "the metadata server needs listen.cdni-tls or listen.cdni")
	}
	if m.BaseURL == "" {
		return
	}
	m.BaseURL = strings.TrimRight(m.BaseURL, "/")
	base, err := url.Parse(m.BaseURL)
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" || strings.ContainsAny(m.BaseURL, "?#@") {
		c.failf(&m.BaseURL, "write an http or https URL with no user or query, as in https://cdni.example/mi")
	}
}
