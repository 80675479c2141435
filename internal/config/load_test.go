package config

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestSpellingsGiveTheSameConfig(t *testing.T) {
	for name, text := range map[string]string{
		"plain": "listen: {dns: [':53']}\ntrusted-proxies: [10.0.0.1/32]\nservices:\n- {name: v, hosts: [a.example], stick-to: path}\n" +
			"dcdns:\n- {name: x, weight: 3, fci: {file: x.json}}\n",
		"loose": "---\r\nListen: {DNS: 53}\r\n\r\ntrusted-proxies: '::ffff:10.0.0.1'\r\nservices: {name: v, hosts: A.Example., stick-to: PATH, dcdns: [X]}\r\n" +
			"dcdns:\r\n- {name: x, weight: '3', priority: null, fci: {file: ' x.json '}}\r\n",
		"json": `{"listen": {"dns": ":53"}, "trusted-proxies": ["10.0.0.1"], "services": [{"name": "v", "hosts": ["a.example"], "stick-to": "path"}],` +
			"\n\t\"dcdns\": [{\"name\": \"x\", \"weight\": 3e0, \"fci\": {\"file\": \"x.json\"}}]}",
		"anchors": "listen: {dns: ':53'}\ntrusted-proxies: [10.0.0.1]\nservices:\n- {name: v, hosts: [a.example], stick-to: path}\n" +
			"dcdns:\n- &base {name: y, weight: 3, fci: {file: x.json}}\n- <<: *base\n  name: x\n",
	} {
		cfg, err := Parse("/etc/ucdn/ucdn.yaml", []byte(text))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		service, dcdn := cfg.Services[0], cfg.DCDNs[len(cfg.DCDNs)-1]
		if cfg.Listen.DNS[0] != ":53" || cfg.TrustedProxies[0] != netip.MustParsePrefix("10.0.0.1/32") ||
			service.Hosts[0] != "a.example" || service.StickTo != "path" || service.TTL != 30*time.Second || slices.Contains(service.DCDNs, "X") ||
			dcdn.Name != "x" || dcdn.Weight != 3 || dcdn.Priority != 1 || cfg.Files()[0] != "/etc/ucdn/x.json" {
			t.Errorf("%s: got %+v", name, cfg)
		}
	}
}

func TestEveryFaultIsListedWithItsPlace(t *testing.T) {
	_, err := Parse("ucdn.yaml", []byte(`listen:
  dns: example.com:53
  http: unix:/run/x
trusted-proxy: [10.0.0.0/8]
services:
  - name: video
    hosts: [a.example, "http://b.example", A.example]
    ttl: 30
    dcdns: [alpah]
    stick-to: paths
  - hosts: {a: b}
dcdns:
  - name: alpha
    weight: -1
    fci: {file: a.json}
  - name: Alpha
    priority: 1.5
    fci: {file: a.json}
`))
	want := []string{
		`ucdn.yaml:4:1: trusted-proxy: unknown key; did you mean "trusted-proxies"?`,
		`ucdn.yaml:2:8: listen.dns[0]: "example.com:53" is not an address such as ":53", "127.0.0.1:8081" or "[::1]:80"`,
		`ucdn.yaml:3:9: listen.http[0]: only listen.api can be a Unix socket`,
		`ucdn.yaml:7:24: services[0].hosts[1]: "http://b.example" is not a host name such as video.example.com (no scheme, port or path)`,
		`ucdn.yaml:7:44: services[0].hosts[2]: a.example already belongs to the service "video"`,
		`ucdn.yaml:8:5: services[0].ttl: "30" is not a duration such as 30s, 5m or 1h`,
		`ucdn.yaml:9:13: services[0].dcdns[0]: no dCDN is named "alpah"; did you mean "alpha"?`,
		`ucdn.yaml:10:5: services[0].stick-to: "paths" is not one of client, path; did you mean "path"?`,
		`ucdn.yaml:11:10: services[1].name: required, but missing`,
		`ucdn.yaml:11:12: services[1].hosts[0]: expected a single value, not a list or a mapping`,
		`ucdn.yaml:14:5: dcdns[0].weight: "-1" is not a number of 0 or more`,
		`ucdn.yaml:16:5: dcdns[1].name: the name "Alpha" is used twice`,
		`ucdn.yaml:17:5: dcdns[1].priority: "1.5" is not a whole number`,
	}
	if err == nil {
		t.Fatal("no error")
	}
	if got := strings.Split(err.Error(), "\n"); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("got\n%v", err)
	}
}

func TestFilesThatAreNoConfig(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing\n":                  "the file is empty",
		"listen: {dns: [\n":            "ucdn.yaml:1:15: not valid YAML",
		"log: {}\nlog: {}\n":           "ucdn.yaml:2:1: not valid YAML",
		"log: {}\nLog: {}\n":           "ucdn.yaml:2:1: Log: the key is given twice",
		"log: {}\n---\nlog: {}\n":      "second YAML document",
		"just words":                   "expected keys and values",
		"services: [{hosts: [*.a.b]}]": "put a value that starts with * in quotes",
		"services: &a [{<<: *a}]":      "ucdn.yaml:1",
		"services: &a {<<: [*a, *a]}":  "ucdn.yaml:1",
		"services: &a [*a]":            "ucdn.yaml:1",
		"services: &a *a":              "ucdn.yaml:1",
		strings.Repeat("[", 100_000):   "nested deeper than the limit",
	} {
		if _, err := Parse("ucdn.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("listen: {dns: ':53'}\nservices:\n- &s {name: v, hosts: [a.example]}\n- <<: *s\n")
	f.Add("dcdns:\n- name: a\n  fci: {url: 'http://a.example'}\n  telemetry: [{source: s, json: {url: 'http://a.example'}}]\n  limits: [{limit-type: requests}]\n")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Parse("ucdn.yaml", []byte(text)); err != nil && !strings.HasPrefix(err.Error(), "ucdn.yaml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
