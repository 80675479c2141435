package daemon

import (
	"maps"
	"os"
	"slices"
	"time"
)

const (
	watchInterval = 250 * time.Millisecond
	// A file that never stops changing is read after this many polls all the same.
	restlessPolls = 8
)

// stamp tells whether a file has changed. It is nil for a missing file.
type stamp struct{ os.FileInfo }

func stampOf(path string) stamp {
	info, _ := os.Stat(path)
	return stamp{info}
}

func (s stamp) same(other stamp) bool {
	if s.FileInfo == nil || other.FileInfo == nil {
		return s.FileInfo == nil && other.FileInfo == nil
	}
	return os.SameFile(s.FileInfo, other.FileInfo) && s.Size() == other.Size() && s.Mode() == other.Mode() && s.ModTime().Equal(other.ModTime())
}

// watchList polls files. Unlike inotify, that follows the symlink swaps of
// Kubernetes and works on network file systems.
type watchList struct {
	stamps  map[string]stamp
	changed string // a file that changed and has not been reported
	polls   int    // since then
}

// add stamps files. Call it before reading them, so that no change is missed.
func (w *watchList) add(paths ...string) {
	if w.stamps == nil {
		w.stamps = map[string]stamp{}
	}
	for _, path := range paths {
		if _, known := w.stamps[path]; !known {
			w.stamps[path] = stampOf(path)
		}
	}
}

func (w *watchList) paths() []string { return slices.Collect(maps.Keys(w.stamps)) }

// poll reports a change once the files have been still for one poll, so that a
// file is not read while it is being written.
func (w *watchList) poll() (file string, changed bool) {
	still := true
	for path, old := range w.stamps {
		if now := stampOf(path); !now.same(old) {
			w.stamps[path], w.changed, still = now, path, false
		}
	}
	if w.changed == "" {
		return "", false
	}
	if w.polls++; !still && w.polls < restlessPolls {
		return "", false
	}
	file, w.changed, w.polls = w.changed, "", 0
	return file, true
}
