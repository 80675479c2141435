package config

import (
	"strings"
	"time"
)

// Fleet holds the settings for sharing state between nodes.
type Fleet struct {
	Redis                string        `yaml:"redis" required:"true" doc:"The URL of Redis or Valkey: redis://, rediss:// for TLS, or unix://. Add ?addr=HOST:PORT for each further sentinel or cluster node."`
	Mode                 string        `yaml:"mode" default:"single" enum:"single,sentinel,cluster" doc:"What the URL points to. For sentinel it needs ?master_name=NAME."`
	Name                 string        `yaml:"name" default:"default" doc:"Nodes with the same name form one fleet."`
	Nodes                int           `yaml:"nodes" default:"1" doc:"The usual size of the fleet. Until it first reaches Redis, a node keeps to one part in so many of each limit."`
	Every                time.Duration `yaml:"every" default:"200ms" doc:"How often a node exchanges state, from 100ms to 1s."`
	PasswordFile         Path          `yaml:"password-file" doc:"Holds the password of Redis."`
	SentinelPasswordFile Path          `yaml:"sentinel-password-file" doc:"Holds the password of the sentinels."`
	CAFile               Path          `yaml:"ca-file" doc:"PEM roots to trust in place of the system's."`
	ClientCert           Path          `yaml:"client-cert" doc:"A PEM certificate to present."`
	ClientKey            Path          `yaml:"client-key" doc:"Its key."`
}

func (f *Fleet) validate(c *checker) {
	const maxNodes = 1000
	if !namePattern.MatchString(f.Name) {
		c.failf(&f.Name, "%q is not a name: use up to 63 letters, digits, dots, hyphens and underscores", f.Name)
	}
	if f.Nodes < 1 || f.Nodes > maxNodes {
		c.failf(&f.Nodes, "a fleet has from 1 to %d nodes", maxNodes)
	}
	if f.Every < 100*time.Millisecond || f.Every > time.Second {
		c.failf(&f.Every, "must be from 100ms to 1s")
	}
	if (f.ClientCert == "") != (f.ClientKey == "") {
		c.failf(f, "client-cert and client-key go together")
	}
	if (f.CAFile != "" || f.ClientCert != "") && !strings.HasPrefix(strings.ToLower(f.Redis), "rediss://") {
		c.failf(&f.Redis, "certificates need a rediss:// URL")
	}
	if f.SentinelPasswordFile != "" && f.Mode != "sentinel" {
		c.failf(&f.SentinelPasswordFile, "needs mode: sentinel")
	}
}
