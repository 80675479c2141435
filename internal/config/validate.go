package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/diag"
)

// validator is a config struct with rules beyond its tags. They are checked
// once the whole file is decoded, and may read c.cfg. An embedded struct's
// rules must be called by the struct that holds it.
type validator interface{ validate(c *checker) }

type checker struct {
	cfg    *Config
	report *diag.Report
	faulty map[string]bool // by path; one fault is enough for a key
}

// failf reports a fault at a pointer to a field or a list element.
func (c *checker) failf(field any, format string, args ...any) {
	c.failAt(c.cfg.source.places[field], format, args...)
}

func (c *checker) failAt(at place, format string, args ...any) {
	if at.path == "" || !c.faulty[at.path] {
		c.faulty[at.path] = true
		c.report.Errorf("%s: %s", c.cfg.source.describe(at), fmt.Sprintf(format, args...))
	}
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// claimName checks that a name is safe in a URL or a header, and not yet taken.
func (c *checker) claimName(name *string, taken map[string]string) {
	if !namePattern.MatchString(*name) {
		c.failf(name, "%q is not a name: use up to 63 letters, digits, dots, hyphens and underscores", *name)
	} else if _, ok := taken[strings.ToLower(*name)]; ok {
		c.failf(name, "the name %q is used twice", *name)
	}
	taken[strings.ToLower(*name)] = *name
}

func (cfg *Config) validate(c *checker) {
	cfg.Peering.validate(c)
	dcdns, services, hosts := map[string]string{}, map[string]string{}, map[Host]string{}
	var dcdnNames []string
	for i := range cfg.DCDNs {
		c.claimName(&cfg.DCDNs[i].Name, dcdns)
		dcdnNames = append(dcdnNames, cfg.DCDNs[i].Name)
	}
	for i := range cfg.Services {
		service := &cfg.Services[i]
		c.claimName(&service.Name, services)
		for j, host := range service.Hosts {
			if owner, taken := hosts[host]; taken {
				c.failf(&service.Hosts[j], "%s already belongs to the service %q", host, owner)
			}
			hosts[host] = service.Name
		}
		for j, name := range service.DCDNs {
			var known bool
			if service.DCDNs[j], known = dcdns[strings.ToLower(name)]; !known {
				c.failf(&service.DCDNs[j], "no dCDN is named %q%s", name, diag.Suggest(name, dcdnNames))
			}
		}
	}
}

func (l *Listen) validate(c *checker) {
	var taken []Address
	for _, list := range []*[]Address{&l.DNS, &l.HTTP, &l.HTTPS, &l.API, &l.Admin, &l.CDNI, &l.CDNITLS} {
		for i, address := range *list {
			if _, unix := address.UnixPath(); unix && list != &l.API {
				c.failf(&(*list)[i], "only listen.api can be a Unix socket")
			}
			if slices.Contains(taken, address) && !strings.HasSuffix(string(address), ":0") {
				c.failf(&(*list)[i], "%s is listed twice", address)
			}
			taken = append(taken, address)
		}
	}
}

func (s *Service) validate(c *checker) {
	const maxTTL = 7 * 24 * time.Hour
	if s.TTL > maxTTL || s.TTL%time.Second != 0 {
		c.failf(&s.TTL, "a TTL is whole seconds, up to 168h")
	}
	s.Players.validate(c)
}

func (d *DCDN) validate(c *checker) { d.Feeds.validate(c) }
