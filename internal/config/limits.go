package config

// Limit is the operator's own limit on a dCDN.
type Limit struct {
	Type string  `yaml:"limit-type" required:"true" enum:"egress,requests,sessions,storage-size,storage-objects,cache-size" doc:"The limit's type, as in RFC 9808."`
	Hard float64 `yaml:"maximum-hard" required:"true" doc:"The usage that is never to be exceeded."`
}
