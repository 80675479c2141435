package metadata

import (
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/internal/textfile"
)

// Limits on a document. A linked file counts each time that it is linked.
const (
	maxDocumentBytes = 16 << 20
	maxLinks         = 10_000
	maxLinkDepth     = 32
	maxListedObjects = 256
)

// decoder reads one document and the files that it links to.
type decoder struct {
	report     diag.Report
	readsFiles bool
	transit    bool

	chain         []string // the files being read, outermost first
	links, bytes  int
	files         []string
	locationRules []*LocationRule
	inStage       bool
}

func (d *decoder) finish() origin {
	slices.Sort(d.files)
	return origin{files: slices.Compact(d.files), warnings: d.report.Warnings(), locationRules: d.locationRules}
}

func (d *decoder) open(path string) (jsondoc.Node, bool) {
	data, err := textfile.Read(path, maxDocumentBytes)
	if err != nil {
		d.report.Add(err)
		return jsondoc.Node{}, false
	}
	d.files, d.chain = append(d.files, path), append(d.chain, filepath.Clean(path))
	return d.parse(path, data)
}

func (d *decoder) parse(name string, data []byte) (jsondoc.Node, bool) {
	if d.bytes += len(data); d.bytes > maxDocumentBytes {
		d.report.Errorf("%s: the document and its links are larger than the limit of %d bytes", name, maxDocumentBytes)
		return jsondoc.Node{}, false
	}
	return jsondoc.Parse(name, data, &d.report)
}

// follow calls use with the object n or, if n is a link, with the object that
// it leads to. If payloadType is not empty, the link may state no other.
func (d *decoder) follow(n jsondoc.Node, payloadType string, use func(jsondoc.Node)) {
	if !n.Object() {
		return
	}
	if !isLink(n) {
		use(n)
		return
	}
	refuseUnknownKeys(n, "href", "type")
	if stated := n.Get("type").Text(); stated != "" && payloadType != "" && !strings.EqualFold(stated, payloadType) {
		n.Errorf("the link's type is %.60q, but %s belongs here", stated, payloadType)
		return
	}
	path, ok := d.linkedFile(n.Get("href"))
	if !ok {
		return
	}
	data, err := textfile.Read(path, maxDocumentBytes)
	if err != nil {
		n.Errorf("%v", err)
		return
	}
	d.files, d.chain = append(d.files, path), append(d.chain, path)
	if target, ok := d.parse(path, data); ok {
		d.follow(target, payloadType, use)
	}
	d.chain = d.chain[:len(d.chain)-1]
}

func isLink(n jsondoc.Node) bool { return n.Get("href").Exists() }

// isRemote reports whether n links to something that a dCDN could fetch.
func isRemote(n jsondoc.Node) bool {
	target, err := url.Parse(n.Get("href").Text())
	return err == nil && (target.Scheme == "http" || target.Scheme == "https") && target.Host != ""
}

func (d *decoder) linkedFile(href jsondoc.Node) (path string, ok bool) {
	target, err := url.Parse(href.Text())
	d.links++
	switch {
	case err != nil || target.Path == "" && target.Host == "":
		href.Errorf("not a URI reference")
	case target.Scheme != "" && target.Scheme != "file" || target.Host != "":
		href.Errorf("the router needs this object and does not fetch metadata: save it in a file and link to that by its relative path")
	case !d.readsFiles:
		href.Errorf("a document that is not read from a file cannot link to one")
	case d.links > maxLinks || len(d.chain) > maxLinkDepth || d.bytes > maxDocumentBytes:
		href.Errorf("the limit is %d links, %d deep, and %d bytes in all", maxLinks, maxLinkDepth, maxDocumentBytes)
	default:
		if path = filepath.Clean(filepath.FromSlash(target.Path)); !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(d.chain[len(d.chain)-1]), path)
		}
		if !slices.Contains(d.chain, path) {
			return path, true
		}
		href.Errorf("the links form a cycle: %s", strings.Join(append(slices.Clone(d.chain), path), " -> "))
	}
	return "", false
}
