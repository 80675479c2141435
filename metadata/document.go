// Package metadata reads CDNI metadata: the model of RFC 8006, the fallback
// target of RFC 8804, and the objects of the drafts on metadata model
// extensions and delivery metadata.
//
// [Load] validates a file and compiles its expressions and inheritance.
// [Host.Resolve] then gives the metadata in force for a path, with what a
// downstream CDN must support to serve it. The package also carries out access
// control lists, CORS policies, cache keys and processing stages.
//
// Everything that it returns is safe for concurrent use and must not be modified.
package metadata

import (
	"net"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/jsondoc"
)

// Document is a HostIndex, or a HostMetadata that serves every host.
type Document struct {
	origin
	names   []string
	hosts   map[string]*Host
	anyHost *Host
}

// origin is what loading learned about the files behind a document.
type origin struct {
	files, warnings []string
	locationRules   []*LocationRule
}

// Load reads a HostIndex or a HostMetadata, and the files that it links to.
// Its error lists every fault, each with its file, line and JSON path.
func Load(path string) (*Document, error) {
	d := &decoder{readsFiles: true}
	return d.document(d.open(path))
}

// LoadTransit is [Load] for metadata that came from another CDN. An object that
// is not safe to redistribute, and that this package does not understand, is
// marked incomprehensible, as RFC 8006 requires of a transit CDN.
func LoadTransit(path string) (*Document, error) {
	d := &decoder{readsFiles: true, transit: true}
	return d.document(d.open(path))
}

// Decode is [Load] for a document in memory. It opens no file, so a link to one
// is an error. The name is for messages.
func Decode(name string, data []byte) (*Document, error) {
	d := &decoder{}
	return d.document(d.parse(name, data))
}

func (d *decoder) document(root jsondoc.Node, ok bool) (*Document, error) {
	doc := &Document{hosts: map[string]*Host{}}
	switch {
	case !ok || !root.Object():
	case root.Get("hosts").Exists():
		d.hostIndex(root, doc)
	case root.Get("metadata").Exists() || root.Get("paths").Exists():
		doc.anyHost = d.host(root)
	default:
		root.Errorf(`expected a HostIndex, which has "hosts", or a HostMetadata, which has "metadata"`)
	}
	if err := d.report.Err(); err != nil {
		return nil, err
	}
	doc.origin = d.finish()
	return doc, nil
}

func (d *decoder) hostIndex(index jsondoc.Node, doc *Document) {
	refuseUnknownKeys(index, "hosts")
	first := map[string]Endpoint{} // by name without port
	for item := range index.Get("hosts").Items() {
		d.follow(item, "MI.HostMatch", func(match jsondoc.Node) {
			refuseUnknownKeys(match, "host", "host-metadata")
			var endpoint Endpoint
			d.decodeInto(match.Require("host"), &endpoint)
			var host *Host
			d.follow(match.Require("host-metadata"), "MI.HostMetadata", func(n jsondoc.Node) { host = d.host(n) })

			name := endpoint.name()
			switch {
			case doc.hosts[string(endpoint)] != nil && (string(endpoint) != name || first[name] == endpoint):
				match.Warnf("%q is listed twice; the first one counts", endpoint)
				return
			case first[name] == "" || string(endpoint) == name:
				first[name], doc.hosts[name] = endpoint, host
			}
			doc.names, doc.hosts[string(endpoint)] = append(doc.names, string(endpoint)), host
		})
	}
}

// Hosts returns the hosts of a HostIndex in order and in lower case, with their
// ports if they have any. It is empty for a bare HostMetadata.
func (d *Document) Hosts() []string {
	if d == nil {
		return nil
	}
	return slices.Clone(d.names)
}

// Host returns a host's metadata, or nil if there is none or d is nil. A name
// without a port gets the entry without one or else the first entry of that
// name, since routing does not depend on the port.
func (d *Document) Host(host string) *Host {
	if d == nil {
		return nil
	}
	if d.anyHost != nil {
		return d.anyHost
	}
	host = strings.ToLower(host)
	if found := d.hosts[host]; found != nil {
		return found
	}
	return d.hosts[Endpoint(host).name()]
}

// Warnings lists the faults that the document survived.
func (d *Document) Warnings() []string {
	if d == nil {
		return nil
	}
	return slices.Clone(d.warnings)
}

// Files lists the files that were read, the linked ones included.
func (d *Document) Files() []string {
	if d == nil {
		return nil
	}
	return slices.Clone(d.files)
}

// LocationRules returns every rule of the document's location ACLs, for [NewLocator].
func (d *Document) LocationRules() []*LocationRule {
	if d == nil {
		return nil
	}
	return slices.Clone(d.locationRules)
}

// name returns the host without port, brackets or final dot.
func (e Endpoint) name() string {
	host := string(e)
	if strings.Contains(host, ":") {
		if withoutPort, _, err := net.SplitHostPort(host); err == nil {
			host = withoutPort
		}
	}
	return strings.TrimSuffix(strings.Trim(host, "[]"), ".")
}
