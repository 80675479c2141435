package config

// MetadataAccess is how a dCDN authenticates to our metadata server.
type MetadataAccess struct {
	TokenFile Path `yaml:"token-file" required:"true" doc:"Holds the bearer token that the dCDN sends."`
}
