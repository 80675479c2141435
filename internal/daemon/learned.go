package daemon

import (
	"errors"
	"io/fs"
	"time"

	"go.uber.org/zap"
)

const (
	learnedFile    = "capacity"
	learnedVersion = 1
	saveInterval   = 30 * time.Second
)

func (d *Daemon) saveLearned() {
	if err := d.env.Store.Save(learnedFile, learnedVersion, d.env.Capacity.Snapshot()); err != nil {
		d.env.Log.Warn("cannot save what was learned about capacity", zap.Error(err))
	}
}

// restoreLearned leaves the version to the snapshot, which carries its own.
func (d *Daemon) restoreLearned() {
	snapshot, _, err := d.env.Store.Load(learnedFile)
	if err == nil {
		err = d.env.Capacity.Restore(snapshot)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		d.log.Warn("cannot restore what was learned about capacity; starting cold", zap.Error(err))
	}
}
