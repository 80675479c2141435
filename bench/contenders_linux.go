package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// contender is one server in one configuration.
type contender struct {
	name string
	// setUp writes the server's files and returns its command line.
	setUp func(s *site) []string
	// blind marks a floor, which gives every client the same answer.
	blind bool
}

// site is where a contender is to run. It collects the errors of setting up.
type site struct {
	*comparison
	dir     string
	address netip.AddrPort
	err     error
}

func (s *site) write(name, content string) (path string) {
	path = filepath.Join(s.dir, name)
	s.err = errors.Join(s.err, os.MkdirAll(filepath.Dir(path), 0o750), os.WriteFile(path, []byte(content), 0o600))
	return path
}

// find also looks where Debian keeps servers, which is not on a user's PATH.
func (s *site) find(program string) string {
	path, err := exec.LookPath(program)
	if err != nil && !strings.Contains(program, "/") {
		path, err = exec.LookPath("/usr/sbin/" + program)
	}
	if err != nil {
		s.err = errors.Join(s.err, fmt.Errorf("%s is not installed", program))
	}
	return path
}

// eachPrefix formats a line from each prefix and a name for its owner.
func (s *site) eachPrefix(format string, nameOf func(owner int) string) string {
	var lines strings.Builder
	for owner, prefixes := range s.world.prefixes {
		name := nameOf(owner)
		for _, prefix := range prefixes {
			fmt.Fprintf(&lines, format, prefix, name)
		}
	}
	return lines.String()
}

func setUpGdnsd(s *site) []string {
	var centres, aliases strings.Builder
	for owner := nobody; owner >= 0; owner-- { // the first is gdnsd's default
		fmt.Fprintf(&centres, " %s", labelOf(owner))
		fmt.Fprintf(&aliases, " %s = %s.", labelOf(owner), targetOf(owner))
	}
	s.write("geoip/prefixes", s.eachPrefix("%v = [%s]\n", labelOf))
	s.write("zones/"+zone, "@ 3600 SOA ns.cdn.test. hostmaster 1 14400 3600 1209600 300\n@ 3600 NS ns.cdn.test.\n"+
		serviceHost+". 30 DYNC geoip!service\n")
	s.write("config", fmt.Sprintf(`options = {
  listen = %[1]v
  udp_threads = 1
  tcp_threads = 1
  run_dir = %[2]q
  state_dir = %[2]q
}
plugins = { geoip = {
  maps = { footprints = { nets = prefixes, datacenters = [%[3]s ] } }
  resources = { service = { map = footprints, dcmap = {%[4]s } } }
} }
`, s.address, filepath.Join(s.dir, "run"), &centres, &aliases))
	return []string{s.find("gdnsd"), "-c", s.dir, "start"}
}

func setUpNginx(s *site) []string {
	prefixes := s.write("prefixes", s.eachPrefix("%v %s;\n", targetOf))
	var scratch strings.Builder // by default these are where only root may write
	for _, module := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		fmt.Fprintf(&scratch, "%s_temp_path scratch; ", module)
	}
	config := s.write("nginx.conf", fmt.Sprintf(`master_process off;
daemon off;
pid nginx.pid;
events { worker_connections 2048; }
http {
  %s
  access_log off;
  keepalive_requests 1000000000;
  geo $target {
    proxy 127.0.0.0/8;
    default %s;
    include %q;
  }
  server {
    listen %v backlog=2048;
    server_name %s;
    return 302 $scheme://$target$request_uri;
  }
}
`, &scratch, targetOf(nobody), prefixes, s.address, serviceHost))
	return []string{s.find("nginx"), "-p", s.dir, "-e", "stderr", "-c", config}
}

func advertisementFile(owner int) string { return labelOf(owner) + ".json" }

// advertisement has a limit, so that ucdn does the work of checking one.
func advertisement(owner int, prefixes []netip.Prefix) string {
	var list []byte
	for _, prefix := range prefixes {
		list = append(prefix.AppendTo(append(list, ',', '"')), '"')
	}
	return fmt.Sprintf(`{"capabilities": [
  {"capability-type": "FCI.CapacityLimits",
   "capability-value": {"limits": [{"limit-type": "egress", "maximum-soft": 8000000000000, "maximum-hard": 9000000000000, "current": 1000}]}},
  {"capability-type": "FCI.RedirectTarget",
   "capability-value": {"dns-target": {"host": %[1]q}, "http-target": {"host": %[1]q}},
   "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": [%[2]s]}]}
]}`, targetOf(owner), list[min(1, len(list)):])
}

func setUpUcdn(settings string) func(*site) []string {
	return func(s *site) []string {
		config := fmt.Appendf([]byte(settings), `listen: {%s: "%v"}
trusted-proxies: [127.0.0.0/8]
zones: [{name: %s, nameservers: [ns.cdn.test]}]
services: [{name: stream, hosts: [%s], fallback: {host: %s}}]
dcdns:
`, s.protocol.name, s.address, zone, serviceHost, targetOf(nobody))
		for owner, prefixes := range s.world.prefixes {
			s.write(advertisementFile(owner), advertisement(owner, prefixes))
			config = fmt.Appendf(config, "  - {name: %s, fci: {file: %s}}\n", labelOf(owner), advertisementFile(owner))
		}
		return []string{s.find(s.ucdn), "serve", "--config", s.write("ucdn.yaml", string(config))}
	}
}

func setUpFloor(wait time.Duration) func(*site) []string {
	return func(s *site) []string {
		self, err := os.Executable()
		s.err = errors.Join(s.err, err)
		return []string{self, floorCommand, s.protocol.name, s.address.String(), wait.String()}
	}
}
