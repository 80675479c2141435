package footprint

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/oschwald/maxminddb-golang/v2"
)

const maxDatabaseBytes = 4 << 30

// OpenGeo reads MaxMind DB files and lays them over each other as [Layer]
// does. The GeoIP2, GeoLite2, DB-IP, IPinfo and flat country_code layouts are
// recognised. Each file is read whole and closed, so it may be replaced or
// overwritten afterwards. With no paths the result is nil.
func OpenGeo(paths ...string) (*Geo, error) {
	var layers []*Geo
	var faults []error
	for _, path := range paths {
		geo, err := openDatabase(path)
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", path, err))
		}
		layers = append(layers, geo)
	}
	if len(faults) > 0 {
		return nil, errors.Join(faults...)
	}
	return Layer(layers...), nil
}

func openDatabase(path string) (*Geo, error) {
	data, err := readUnchanged(path)
	if err != nil {
		return nil, err
	}
	reader, err := maxminddb.OpenBytes(data)
	if err != nil {
		return nil, describeUnreadable(data, err)
	}
	walk := newTreeWalk(reader, data)
	if err := walk.run(); err != nil {
		return nil, fmt.Errorf("the database is damaged: %w", err)
	}
	geo := &Geo{networks: walk.networks.result(), regions: walk.regions.result(), knows: walk.networks.known() | walk.regions.known()}
	if geo.known() == 0 {
		return nil, fmt.Errorf("the database (type %.60q) has no country, subdivision or AS number in any record",
			reader.Metadata.DatabaseType)
	}
	return geo, nil
}

// readUnchanged copies the file, since a mapping would crash the process when
// the file is truncated, and refuses a copy that a writer may have torn.
func readUnchanged(path string) ([]byte, error) {
	before, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !before.Mode().IsRegular():
		return nil, errors.New("not a regular file")
	case before.Size() > maxDatabaseBytes:
		return nil, fmt.Errorf("larger than the limit of %d GiB", maxDatabaseBytes>>30)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data := make([]byte, before.Size())
	_, readErr := io.ReadFull(file, data)
	now, err := file.Stat()
	if err == nil && (now.Size() != before.Size() || !now.ModTime().Equal(before.ModTime())) {
		return nil, errors.New("the file changed while it was being read")
	}
	return data, cmp.Or(readErr, err)
}

func describeUnreadable(data []byte, err error) error {
	switch string(data[:min(2, len(data))]) {
	case "":
		return errors.New("the file is empty")
	case "\x1f\x8b", "PK":
		return errors.New("this is a compressed archive; unpack the .mmdb file from it")
	}
	return fmt.Errorf("not a MaxMind database, or an incomplete one: %w", err)
}
