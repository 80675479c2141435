package partner

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/url"
	"time"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch"
	"github.com/ucdn/ucdn/internal/footprintjson"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// A kind of document. Its text appears in the status, in metrics and in state-dir.
type kind string

const (
	kindAdvertisement kind = "advertisement" // or the ALTO directory that leads to it
	kindNamespaces    kind = "footprints"
	kindNamed         kind = "named-footprint"
	kindGeofeed       kind = "geofeed"
	kindNetworkMap    kind = "network-map"
)

const (
	maxReferencedSize = 64 << 20
	// Lifetimes are capped so that one wrong header cannot freeze a document.
	longestLifetime        = 24 * time.Hour
	longestGeofeedLifetime = 7 * 24 * time.Hour // RFC 8805, section 3.4
	geofeedRefresh         = time.Hour
)

func (k kind) accept() string {
	switch k {
	case kindAdvertisement:
		return "application/json, application/cdni, application/alto-cdni+json, application/alto-directory+json, application/alto-error+json, */*;q=0.1"
	case kindNetworkMap:
		return "application/alto-networkmap+json, application/alto-error+json, application/json, */*;q=0.1"
	case kindGeofeed:
		return "application/geofeed+csv, text/csv, */*;q=0.1"
	}
	return "application/json, application/cdni, */*;q=0.1"
}

func (k kind) sizeLimit() int64 {
	if k.referenced() {
		return maxReferencedSize
	}
	return fci.MaxSize
}

// referenced reports whether documents of the kind are named by the dCDN, in any number.
func (k kind) referenced() bool { return k == kindGeofeed || k == kindNamed }

// An address identifies a document that is fetched.
type address struct {
	kind kind
	url  string
}

// content is a decoded document, which is never changed. One of the fields
// after warnings is set.
type content struct {
	digest   string
	size     int64
	warnings []string

	advertisement *fci.Advertisement
	directory     *directory
	namespaces    []footprint.Namespace
	named         *footprint.Named
	geo           *footprint.Geo
	networkMap    *fci.NetworkMap
}

// An edition is content with what the last good fetch said of it. It is never changed.
type edition struct {
	*content
	validators fetch.Validators
	fetchedAt  time.Time
	expires    time.Time
	lifetime   time.Duration // as the server stated it, or 0
	base       string        // of a directory: its URL after redirects
}

func digestOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:16])
}

// decode keeps no reference to data. It returns known itself if that is what data holds,
// so that the compiler's caches see the same pointers.
func decode(k kind, name string, data []byte, known *content) (c *content, err error) {
	digest := digestOf(data)
	if known != nil && known.digest == digest {
		return known, nil
	}
	// A fault of ours in reading one partner's document must not end the router.
	defer func() {
		if fault := recover(); fault != nil {
			c, err = nil, fmt.Errorf("%s: internal error while decoding: %v", name, fault)
		}
	}()
	c = &content{digest: digest, size: int64(len(data))}
	switch k {
	case kindAdvertisement:
		err = c.decodeAdvertisement(name, data)
	case kindNamespaces:
		c.namespaces, c.warnings, err = fci.DecodeNamespaces(name, data)
	case kindNamed:
		err = c.decodeNamed(name, data)
	case kindGeofeed:
		if c.geo, err = footprint.ParseGeofeed(name, data); err == nil {
			c.warnings = c.geo.Warnings()
		}
	case kindNetworkMap:
		if c.networkMap, err = fci.DecodeNetworkMap(name, data); err == nil {
			c.warnings = c.networkMap.Warnings
		}
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (c *content) decodeAdvertisement(name string, data []byte) (err error) {
	if c.advertisement, err = fci.Decode(name, data); err == nil {
		c.warnings = c.advertisement.Warnings
		return nil
	}
	var report diag.Report
	if root, ok := jsondoc.Parse(name, data, &report); ok && root.Get("resources").Exists() {
		c.directory = readDirectory(root.Get("resources"))
		c.warnings = report.Warnings()
		return report.Err()
	}
	return err
}

func (c *content) decodeNamed(name string, data []byte) error {
	var report diag.Report
	if root, ok := jsondoc.Parse(name, data, &report); ok {
		c.named = new(footprintjson.DecodeNamed(root))
	}
	c.warnings = report.Warnings()
	return report.Err()
}

// resolve makes a link absolute. One that cannot be parsed stays as it is, to fail when fetched.
func resolve(base, link string) string {
	baseURL, err := url.Parse(base)
	if err != nil || base == "" {
		return link
	}
	resolved, err := baseURL.Parse(link)
	if err != nil {
		return link
	}
	return resolved.String()
}
