package partner

import (
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
)

// files are the local documents of a dCDN. They do not expire.
type files struct {
	advertisement, namespaces, networkMap *content
	sources                               map[string]*footprint.Geo // by footprint-source-uri
}

// readFiles decodes only the files whose content differs from what before holds.
func readFiles(feeds *config.Feeds, before files, databases *databaseCache, report *diag.Report) files {
	read := files{
		advertisement: readFile(kindAdvertisement, &feeds.FCI, before.advertisement, report),
		namespaces:    readFile(kindNamespaces, feeds.Footprints, before.namespaces, report),
		networkMap:    readFile(kindNetworkMap, feeds.NetworkMap, before.networkMap, report),
		sources:       map[string]*footprint.Geo{},
	}
	if read.advertisement != nil && read.advertisement.directory != nil {
		report.Errorf(`%s: this is an ALTO directory, not an advertisement; give its address as "url"`, feeds.FCI.File)
		read.advertisement = nil
	}
	for _, source := range feeds.FootprintSources {
		geo, err := databases.open(source.Files)
		report.Add(err)
		if err == nil {
			report.AddWarnings(geo.Warnings())
			read.sources[source.URI] = geo
		}
	}
	return read
}

func readFile(k kind, feed *config.Feed, known *content, report *diag.Report) *content {
	if feed == nil || feed.File == "" {
		return nil
	}
	data, err := textfile.Read(string(feed.File), k.sizeLimit())
	if err != nil {
		report.Add(err)
		return nil
	}
	c, err := decode(k, string(feed.File), data, known)
	if err != nil {
		report.Add(err)
		return nil
	}
	report.AddWarnings(c.warnings)
	return c
}

// A databaseCache opens each list of files once, however many dCDNs name it, and
// not at all if the last load opened the same content.
type databaseCache struct {
	mu             sync.Mutex
	before, opened map[string]*footprint.Geo // by the files' names and hashes
}

var hashSeed = maphash.MakeSeed()

func (d *databaseCache) open(paths []config.Path) (*footprint.Geo, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	var identity strings.Builder
	for _, path := range paths {
		fmt.Fprintf(&identity, "%q%x", path, hashFile(string(path)))
	}
	geo := d.opened[identity.String()]
	if geo == nil {
		geo = d.before[identity.String()]
	}
	if geo == nil {
		var err error
		if geo, err = openLayers(paths); err != nil {
			return nil, err
		}
	}
	d.opened[identity.String()] = geo
	return geo, nil
}

// hashFile gives 0 for a file that cannot be read. Opening it then says why.
func hashFile(path string) uint64 {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return 0
	}
	file, err := os.Open(path)
	if err != nil {
		return 0
	}
	defer file.Close()
	var hash maphash.Hash
	hash.SetSeed(hashSeed)
	if _, err := io.Copy(&hash, file); err != nil {
		return 0
	}
	return hash.Sum64()
}

func openLayers(paths []config.Path) (*footprint.Geo, error) {
	layers, faults := make([]*footprint.Geo, len(paths)), make([]error, len(paths))
	for i, path := range paths {
		layers[i], faults[i] = openLayer(string(path))
	}
	if err := errors.Join(faults...); err != nil {
		return nil, err
	}
	return footprint.Layer(layers...), nil
}

func openLayer(path string) (*footprint.Geo, error) {
	if extension := strings.ToLower(filepath.Ext(path)); extension != ".csv" && extension != ".txt" {
		return footprint.OpenGeo(path)
	}
	data, err := textfile.Read(path, maxReferencedSize)
	if err != nil {
		return nil, err
	}
	return footprint.ParseGeofeed(path, data)
}
