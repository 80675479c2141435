package config

// Admin holds the admin port's settings.
type Admin struct {
	TokenFile Path `yaml:"token-file" doc:"Holds the token that any change needs, and every request off loopback."`
}

// DecisionLog is a sampled log of decisions.
type DecisionLog struct {
	File   Dir     `yaml:"file" required:"true" doc:"Where lines are appended; - is standard output."`
	Sample float64 `yaml:"sample" default:"0.01" doc:"The part of all decisions that is logged, from 0 to 1."`
}
