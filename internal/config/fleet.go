package config

// Fleet holds the settings for sharing state between nodes.
type Fleet struct {
	Redis string `yaml:"redis" required:"true" doc:"The URL of Redis or Valkey."`
}
