package daemon

import (
	"fmt"
	"slices"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
)

const maxGeofeedSize = 64 << 20

// geoCache keeps databases until their files change, which lets the compiler
// keep its work on them too.
type geoCache struct {
	files   map[config.Path]geoFile
	layers  []*footprint.Geo
	layered *footprint.Geo
}

type geoFile struct {
	stamp stamp
	geo   *footprint.Geo
}

func (c *geoCache) load(cfg *config.Config, report *diag.Report) *footprint.Geo {
	files := map[config.Path]geoFile{}
	var layers []*footprint.Geo
	for i, path := range slices.Concat(cfg.Geofeeds, cfg.GeoIP) {
		read := func(path string) (*footprint.Geo, error) { return footprint.OpenGeo(path) }
		if i < len(cfg.Geofeeds) {
			read = readGeofeed
		}
		file, err := c.file(path, read)
		if report.Add(err); err == nil {
			files[path], layers = file, append(layers, file.geo)
			report.AddWarnings(file.geo.Warnings())
		}
	}
	if len(layers) < len(cfg.Geofeeds)+len(cfg.GeoIP) {
		return nil
	}
	if c.files = files; !slices.Equal(layers, c.layers) {
		c.layers, c.layered = layers, footprint.Layer(layers...)
	}
	return c.layered
}

func (c *geoCache) file(path config.Path, read func(string) (*footprint.Geo, error)) (geoFile, error) {
	before := stampOf(string(path))
	if cached, ok := c.files[path]; ok && cached.stamp.same(before) {
		return cached, nil
	}
	geo, err := read(string(path))
	if err == nil && !before.same(stampOf(string(path))) {
		err = fmt.Errorf("%s: the file changed while it was read", path)
	}
	return geoFile{before, geo}, err
}

func readGeofeed(path string) (*footprint.Geo, error) {
	data, err := textfile.Read(path, maxGeofeedSize)
	if err != nil {
		return nil, err
	}
	return footprint.ParseGeofeed(path, data)
}
