package config

// Admin holds the admin port's settings.
type Admin struct {
	TokenFile    Path   `yaml:"token-file" doc:"Holds the token that any change needs, and every request off loopback. Default: $UCDN_ADMIN_TOKEN."`
	Hosts        []Host `yaml:"hosts" doc:"Names, besides localhost, by which a loopback admin port may be read without the token."`
	PublicProbes bool   `yaml:"public-probes" doc:"Let /healthz and /readyz answer without the token off loopback too."`
}

func (a *Admin) validate(c *checker) {
	for i, host := range a.Hosts {
		if host != "" && host[0] == '*' {
			c.failf(&a.Hosts[i], "list each name; a wildcard is not allowed here")
		}
	}
}

// DecisionLog is a sampled log of decisions.
type DecisionLog struct {
	File   Dir     `yaml:"file" doc:"Where lines are appended. Default: standard output."`
	Sample float64 `yaml:"sample" default:"0.01" doc:"The part of all decisions that is logged, from 0 to 1."`
}

func (d *DecisionLog) validate(c *checker) {
	if d.Sample < 0 || d.Sample > 1 {
		c.failf(&d.Sample, "a sample is a part from 0 to 1; 0.01 logs one decision in a hundred")
	}
}
