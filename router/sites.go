package router

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/metadata"
)

// pendingProfile is a profile whose views wait for the footprints.
type pendingProfile struct {
	profile
	want  *want
	host  string // any one of the hosts that share it
	dcdns []string
}

type profileKey struct {
	want     *want
	audience string
}

type policyKey struct {
	dns, plain, secure    *profile
	metadata              *metadata.Host
	service               int // set with metadata, whose media belong to one service
	fallback              fci.Target
	ttl                   uint32
	stickToPath, returned bool
}

// siteList gathers hosts with the services that own them.
type siteList struct {
	sites  []site
	owners map[string]int
}

func (l *siteList) add(host string, service int) bool {
	if _, taken := l.owners[host]; taken {
		return false
	}
	l.owners[host] = service
	l.sites = append(l.sites, site{host: host, service: service})
	return true
}

func (c *compilation) addSites() {
	services := c.table.config.Services
	list := &siteList{owners: map[string]int{}}
	for i := range services {
		c.validateService(&services[i])
		for _, name := range services[i].Hosts {
			host := strings.TrimPrefix(CleanHost(name), "*")
			if host == "" || !list.add(host, i) {
				c.report.Errorf("service %s: the host %q is empty or used twice", services[i].Name, name)
			}
		}
	}
	mentions := c.hostMentions()
	c.addHostsUnderWildcards(list, slices.Sorted(maps.Keys(mentions)))
	returned := c.addFallbackTargets(list)
	slices.SortStableFunc(list.sites, func(a, b site) int { return a.service - b.service })

	c.table.policies = make([][]*policy, len(services))
	for i := range list.sites {
		s := &list.sites[i]
		s.policy = c.policy(s, mentions[s.host], returned[s.host])
		if !s.policy.returned {
			c.table.policies[s.service] = appendNew(c.table.policies[s.service], s.policy)
		}
	}
	c.table.hosts = newHostTable(list.sites)
}

func (c *compilation) validateService(service *Service) {
	for _, name := range service.DCDNs {
		if c.byName[name] == nil {
			c.report.Errorf("service %s: no dCDN is named %q", service.Name, name)
		}
	}
	if service.Fallback != nil {
		if err := service.Fallback.Validate(); err != nil {
			c.report.Errorf("service %s: fallback: %v", service.Name, err)
		}
	}
}

// hostMentions describes what the partners bind to each host. Hosts with the
// same description are routed alike.
func (c *compilation) hostMentions() map[string]string {
	mentions := map[string]string{}
	for i, p := range c.table.partners {
		for host, list := range p.mentions {
			mentions[host] += fmt.Sprint(i, list)
		}
	}
	return mentions
}

// addHostsUnderWildcards gives a site of its own to each host that a wildcard
// covers and that a partner or the metadata names.
func (c *compilation) addHostsUnderWildcards(list *siteList, named []string) {
	for _, service := range c.table.config.Services {
		if service.Metadata != nil {
			named = append(named, service.Metadata.Hosts()...)
		}
	}
	configured := newHostTable(slices.Clone(list.sites))
	for _, host := range named {
		if s := configured.find(CleanHost(host)); s != nil {
			list.add(CleanHost(host), s.service)
		}
	}
}

// addFallbackTargets adds the hosts to which dCDNs send viewers back.
func (c *compilation) addFallbackTargets(list *siteList) (returned map[string]bool) {
	returned = map[string]bool{}
	for _, s := range slices.Clone(list.sites) {
		host := c.metadataFor(&s)
		if host == nil {
			continue
		}
		for _, path := range host.All() {
			if name := CleanHost(path.FallbackHost); name != "" {
				list.add(name, s.service)
				returned[name] = true
			}
		}
	}
	return returned
}

func (c *compilation) metadataFor(s *site) *metadata.Host {
	if document := c.table.config.Services[s.service].Metadata; document != nil {
		return document.Host(s.host)
	}
	return nil
}

func (c *compilation) policy(s *site, mentions string, returned bool) *policy {
	service := &c.table.config.Services[s.service]
	audience := fmt.Sprintf("%q %s", service.DCDNs, mentions)
	httpProfiles := func(path ...*metadata.Effective) [2]*profile {
		return [2]*profile{
			c.profile(s, audience, newWant(service, HTTP, false, path)),
			c.profile(s, audience, newWant(service, HTTP, true, path)),
		}
	}
	p := &policy{metadata: c.metadataFor(s), ttl: uint32(service.TTL / time.Second), stickToPath: service.StickToPath, returned: returned}
	key := policyKey{metadata: p.metadata, ttl: p.ttl, stickToPath: p.stickToPath, returned: returned}
	var paths []*metadata.Effective
	if p.metadata == nil {
		p.http = httpProfiles()
	} else {
		paths, key.service = p.metadata.All(), s.service
	}
	for _, path := range paths {
		p.byPath = append(p.byPath, httpProfiles(path))
	}
	p.dns = c.profile(s, audience, newWant(service, DNS, false, paths))
	// Sending a returned viewer to the host that it came by would never end.
	if fallback := service.Fallback; fallback != nil && (!returned || fallback.Host != s.host) {
		p.fallback, key.fallback = newTarget(*fallback), *fallback
	}
	key.dns, key.plain, key.secure = p.dns, p.http[0], p.http[1]
	if c.policies[key] == nil {
		c.policies[key] = p
	}
	return c.policies[key]
}

func (c *compilation) profile(s *site, audience string, w want) *profile {
	wantKey := w.key()
	if c.wants[wantKey] == nil {
		c.wants[wantKey] = &w
	}
	key := profileKey{c.wants[wantKey], audience}
	if c.profiles[key] == nil {
		pending := &pendingProfile{want: key.want, host: s.host, dcdns: c.table.config.Services[s.service].DCDNs}
		pending.mode = w.mode
		c.profiles[key], c.pending = pending, append(c.pending, pending)
	}
	return &c.profiles[key].profile
}
