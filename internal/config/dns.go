package config

// DNS holds the DNS server's settings.
type DNS struct {
	NSID string `yaml:"nsid" doc:"The server's identity, for queries that ask for it."`
}

// Zone is a zone that we are authoritative for.
type Zone struct {
	Name        Host   `yaml:"name" required:"true" doc:"The zone's apex."`
	Nameservers []Host `yaml:"nameservers" doc:"The NS records, unless the file has them."`
	File        Path   `yaml:"file" doc:"A zone file with static records."`
}
