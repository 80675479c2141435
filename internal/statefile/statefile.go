// Package statefile stores versioned files in state-dir. A file is one header
// line, "ucdn-state VERSION CRC32", and then the content. Writes are atomic.
package statefile

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
)

const header = "ucdn-state %d %08x\n"

// Dir is a state directory. A nil *Dir stores nothing.
type Dir struct{ path string }

// Open returns the directory at path, which the first Save creates. It returns
// nil for an empty path.
func Open(path string) *Dir {
	if path == "" {
		return nil
	}
	return &Dir{path}
}

func (d *Dir) file(name string) string {
	return filepath.Join(d.path, url.PathEscape(name)+".state")
}

// Save replaces the named file. A crash leaves the old content or the new.
func (d *Dir) Save(name string, version int, data []byte) error {
	if d == nil {
		return nil
	}
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(d.path, ".writing-*")
	if err != nil {
		return err
	}
	_, headerErr := fmt.Fprintf(file, header, version, crc32.ChecksumIEEE(data))
	_, contentErr := file.Write(data)
	if err = errors.Join(headerErr, contentErr, file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), d.file(name))
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}

// Load returns what Save stored, or an error that is fs.ErrNotExist if it
// stored nothing.
func (d *Dir) Load(name string) (data []byte, version int, err error) {
	if d == nil {
		return nil, 0, fs.ErrNotExist
	}
	stored, err := os.ReadFile(d.file(name))
	if err != nil {
		return nil, 0, err
	}
	firstLine, data, _ := bytes.Cut(stored, []byte("\n"))
	var sum uint32
	if _, err := fmt.Sscanf(string(firstLine)+"\n", header, &version, &sum); err != nil || sum != crc32.ChecksumIEEE(data) {
		return nil, 0, fmt.Errorf("%s: the state file is truncated or damaged", d.file(name))
	}
	return data, version, nil
}

// Remove deletes the named file, if it is there.
func (d *Dir) Remove(name string) error {
	if d == nil {
		return nil
	}
	if err := os.Remove(d.file(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
