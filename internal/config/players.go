package config

// Players holds a service's keys for manifest rewriting and content steering.
type Players struct{}

func (p *Players) validate(_ *checker) {}
