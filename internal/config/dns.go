package config

import (
	"net/netip"
	"strings"
	"time"
)

// DNS holds the DNS server's settings.
type DNS struct {
	NSID             string        `yaml:"nsid" doc:"The server's identity, for NSID and id.server queries. Without it none is given."`
	CookieSecretFile Path          `yaml:"cookie-secret-file" doc:"Secrets for DNS cookies, 32 hexadecimal digits to a line. The first signs. Default: a random one for each process."`
	PrivateSubnets   bool          `yaml:"private-subnets" doc:"Route by a client subnet even if it is in a private range. Otherwise the resolver's address stands in for it."`
	RateLimit        RateLimit     `yaml:"rate-limit" doc:"Response rate limiting, against reflection over UDP."`
	BatchWait        time.Duration `yaml:"batch-wait" default:"200us" doc:"How long a busy UDP worker lets queries gather, which saves CPU. 0s always answers at once."`
	TCPConnections   int           `yaml:"tcp-connections" default:"2048" doc:"The most open connections. One client may hold a quarter of them."`
	TCPIdleTimeout   time.Duration `yaml:"tcp-idle-timeout" default:"10s" doc:"How long a connection may take to send its next whole query, or to read a reply."`
}

// RateLimit bounds what one network can be sent over UDP.
type RateLimit struct {
	ResponsesPerSecond int            `yaml:"responses-per-second" default:"1000" doc:"Like responses for one /24 or /56 of source addresses. 0 turns limiting off."`
	Slip               int            `yaml:"slip" default:"2" doc:"Over the limit, one query in this many is told to retry with TCP or a cookie. The others, or with 0 all, are dropped."`
	Exempt             []netip.Prefix `yaml:"exempt" default:"127.0.0.0/8,::1/128" doc:"Sources that are never limited."`
}

// Zone is a zone that we are authoritative for.
type Zone struct {
	Name        Host          `yaml:"name" required:"true" doc:"The zone's apex."`
	Nameservers []Host        `yaml:"nameservers" doc:"The NS records, beside any in the file."`
	File        Path          `yaml:"file" doc:"A zone file with static records. Without an SOA record in it, one is made."`
	TTL         time.Duration `yaml:"ttl" default:"1h" doc:"The TTL of the records made from this config, and of those in the file that have none."`
}

func (d *DNS) validate(c *checker) {
	const longestNSID, longestWait = 128, 2 * time.Millisecond
	if len(d.NSID) > longestNSID {
		c.failf(&d.NSID, "longer than the limit of %d bytes", longestNSID)
	}
	if d.BatchWait > longestWait {
		c.failf(&d.BatchWait, "longer than the limit of %v", longestWait)
	}
	if d.TCPConnections < 1 {
		c.failf(&d.TCPConnections, "must be at least 1, since DNS requires TCP")
	}
	if d.TCPIdleTimeout <= 0 {
		c.failf(&d.TCPIdleTimeout, "must be longer than 0s")
	}
}

func (r *RateLimit) validate(c *checker) {
	const highestRate, highestSlip = 10_000_000, 10
	if r.ResponsesPerSecond < 0 || r.ResponsesPerSecond > highestRate {
		c.failf(&r.ResponsesPerSecond, "must be from 0 to %d", highestRate)
	}
	if r.Slip < 0 || r.Slip > highestSlip {
		c.failf(&r.Slip, "must be from 0 to %d", highestSlip)
	}
}

func (z *Zone) validate(c *checker) {
	const longestTTL = 7 * 24 * time.Hour
	if strings.HasPrefix(string(z.Name), "*") {
		c.failf(&z.Name, "a zone's name cannot be a wildcard")
	}
	for i := 0; i < len(c.cfg.Zones) && &c.cfg.Zones[i] != z; i++ {
		if c.cfg.Zones[i].Name == z.Name {
			c.failf(&z.Name, "the zone %s is listed twice", z.Name)
		}
	}
	if len(z.Nameservers) == 0 && z.File == "" {
		c.failf(&z.Nameservers, "a zone needs nameservers, here or as NS records in its file")
	}
	for i, name := range z.Nameservers {
		if _, err := netip.ParseAddr(string(name)); err == nil || strings.HasPrefix(string(name), "*") {
			c.failf(&z.Nameservers[i], "%q is not a name server's name, such as ns1.example.com", name)
		}
	}
	if z.TTL > longestTTL || z.TTL%time.Second != 0 {
		c.failf(&z.TTL, "a TTL is whole seconds, up to 168h")
	}
}
