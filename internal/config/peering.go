package config

// Peering holds what we serve to upstream CDNs.
type Peering struct {
	ProviderID string `yaml:"provider-id" doc:"Our CDN provider ID, such as AS64500:0."`
}

// Redirection is a dCDN's RFC 7975 interface.
type Redirection struct{ Endpoint }

func (p *Peering) validate(_ *checker) {}
