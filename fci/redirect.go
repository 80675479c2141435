package fci

import (
	"strings"

	"github.com/ucdn/ucdn/internal/jsondoc"
)

func readRedirectTarget(value jsondoc.Node) *RedirectTarget {
	o := readObject(onlyItem(value), "redirecting-hosts", "dns-target", "http-target")
	target := &RedirectTarget{DNS: readDNSTarget(o.get("dns-target")), HTTP: readHTTPTarget(o.get("http-target"))}
	for item := range names(o.get("redirecting-hosts")) {
		// Dropping a bad host could leave none, which means all.
		host, err := ownHost(item.Text())
		if err != nil {
			item.Errorf("%v", err)
		}
		target.Hosts = append(target.Hosts, host)
	}
	return target
}

// onlyItem unwraps an array of one object, the way Traffic Control writes values.
func onlyItem(value jsondoc.Node) jsondoc.Node {
	only, count := value, 0
	for only = range value.Items() {
		if count++; count > 1 {
			return value
		}
	}
	return only
}

// ownHost returns a host of the uCDN as requests are matched against it.
func ownHost(endpoint string) (string, error) {
	endpoint, wildcard := strings.CutPrefix(endpoint, "*.")
	endpoint = normalEndpoint(endpoint)
	host, _ := splitPort(endpoint)
	if wildcard {
		host = "*." + host
	}
	return host, checkEndpoint(endpoint)
}

// readTargetObject returns the object and its host, which is missing if there is no target.
func readTargetObject(node jsondoc.Node, known ...string) (object, jsondoc.Node) {
	if node.Kind() == jsondoc.String {
		node.Warnf(`read as {"host": %.80q}`, node.Text())
		return object{Node: node}, node
	}
	if !node.Exists() {
		return object{Node: node}, node
	}
	o := readObject(node, known...)
	for range node.Fields() {
		return o, o.require("host")
	}
	return o, o.get("host")
}

func readDNSTarget(node jsondoc.Node) *Target {
	_, host := readTargetObject(node, "host")
	if host.Text() == "" {
		return nil
	}
	target, err := Target{Host: host.Text()}.Normalize()
	if err != nil {
		host.Errorf("%v", err)
	}
	target.Host, _ = splitPort(target.Host)
	return &target
}

func readHTTPTarget(node jsondoc.Node) *Target {
	o, host := readTargetObject(node, "host", "scheme", "path-prefix", "include-redirecting-host")
	if host.Text() == "" {
		return nil
	}
	written := Target{
		Host:        host.Text(),
		Scheme:      o.get("scheme").Text(),
		PathPrefix:  o.get("path-prefix").Text(),
		IncludeHost: o.get("include-redirecting-host").Bool(false),
	}
	if scheme, rest, ok := strings.Cut(written.Host, "://"); ok && (written.Scheme == "" || strings.EqualFold(scheme, written.Scheme)) {
		written.Scheme, written.Host = scheme, strings.TrimSuffix(rest, "/")
		host.Warnf("read as the scheme %.10q and the host %.80q", written.Scheme, written.Host)
	}
	target, _ := written.Normalize() // each fault is reported at its own key below
	if target.PathPrefix != written.PathPrefix {
		o.get("path-prefix").Warnf("must start and end with a slash; read as %.80q", target.PathPrefix)
	}
	reportAt(host, checkEndpoint(target.Host))
	reportAt(o.get("scheme"), checkScheme(target.Scheme))
	reportAt(o.get("path-prefix"), checkPathPrefix(target.PathPrefix))
	return &target
}

func reportAt(node jsondoc.Node, err error) {
	if err != nil {
		node.Errorf("%v", err)
	}
}
