package config

// HTTP holds the redirector's settings.
type HTTP struct {
	Status int `yaml:"status" default:"302" enum:"301,302,303,307,308" doc:"The status of a redirect for GET and HEAD."`
}

// TLS holds the certificates of the TLS listeners.
type TLS struct {
	Certificates []Certificate `yaml:"certificates" doc:"Chosen by SNI; the first is the default."`
}

// Certificate is a PEM certificate chain and its key.
type Certificate struct {
	Cert Path `yaml:"cert-file" required:"true" doc:"The PEM certificate chain."`
	Key  Path `yaml:"key-file" required:"true" doc:"The PEM private key."`
}
