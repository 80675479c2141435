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

// servedHost is one host of a service. A wildcard is kept as ".live.example".
type servedHost struct {
	host    string
	service int
}

// siteList gathers hosts in order, and by name.
type siteList struct {
	hosts []servedHost
	sites map[string]site
}

func (l *siteList) add(host string, service int) bool {
	if _, taken := l.sites[host]; taken {
		return false
	}
	l.sites[host] = site{service: uint32(service)}
	l.hosts = append(l.hosts, servedHost{host, service})
	return true
}

func (c *compilation) addSites() {
	services := c.table.config.Services
	list := &siteList{sites: map[string]site{}}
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
	slices.SortStableFunc(list.hosts, func(a, b servedHost) int { return a.service - b.service })

	c.table.servicePolicies = make([][]*policy, len(services))
	for _, s := range list.hosts {
		number := c.policy(s, mentions[s.host], returned[s.host])
		list.sites[s.host] = site{service: uint32(s.service), policy: number}
		if !returned[s.host] {
			c.table.servicePolicies[s.service] = appendNew(c.table.servicePolicies[s.service], c.table.policies[number])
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
	configured := newHostTable(list.sites)
	for _, host := range named {
		if s := configured.find(CleanHost(host)); s != nil {
			list.add(CleanHost(host), int(s.service))
		}
	}
}

// addFallbackTargets adds the hosts to which dCDNs send viewers back.
func (c *compilation) addFallbackTargets(list *siteList) (returned map[string]bool) {
	returned = map[string]bool{}
	for _, s := range slices.Clone(list.hosts) {
		host := c.metadataFor(s)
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

func (c *compilation) metadataFor(s servedHost) *metadata.Host {
	if document := c.table.config.Services[s.service].Metadata; document != nil {
		return document.Host(s.host)
	}
	return nil
}

// policy returns the number of a host's policy in the table.
func (c *compilation) policy(s servedHost, mentions string, returned bool) uint32 {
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
	number := numberOf(c.policies, key, uint32(len(c.table.policies)))
	if int(number) == len(c.table.policies) {
		c.table.policies = append(c.table.policies, p)
	}
	return number
}

func (c *compilation) profile(s servedHost, audience string, w want) *profile {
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
