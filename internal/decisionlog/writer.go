package decisionlog

import (
	"bytes"
	"context"
	"encoding/json"
	"os"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/ucdn/ucdn/internal/config"
)

const batchSize = 64 << 10

func (l *Log) write(ctx context.Context) {
	var out output
	defer out.close()
	for {
		select {
		case first := <-l.queue:
			l.writeBatch(&out, first)
		case <-ctx.Done():
			for len(l.queue) > 0 {
				l.writeBatch(&out, <-l.queue)
			}
			return
		}
	}
}

// writeBatch writes whole lines at once, so that two processes can share the file during a takeover.
func (l *Log) writeBatch(out *output, first line) {
	var batch bytes.Buffer
	encoder := json.NewEncoder(&batch)
	_ = encoder.Encode(first) // plain data into memory cannot fail
	lines := 1.0
	for ; len(l.queue) > 0 && batch.Len() < batchSize; lines++ {
		_ = encoder.Encode(<-l.queue)
	}
	settings := l.settings.Load()
	if settings == nil {
		out.close()
		l.dropped.Add(lines)
	} else if err := out.write(settings, batch.Bytes()); err != nil {
		l.log.Error("cannot write the decision log", zap.Error(err))
		l.dropped.Add(lines)
	} else {
		l.written.Add(lines)
	}
}

// output is the open file. It is opened again after each reload, which lets
// logrotate move it, and after each failure.
type output struct {
	file     *os.File
	settings *config.DecisionLog
}

func (o *output) write(settings *config.DecisionLog, data []byte) (err error) {
	if o.settings != settings {
		o.close()
		if o.file, err = open(string(settings.File)); err != nil {
			return err
		}
		o.settings = settings
	}
	if _, err = o.file.Write(data); err != nil {
		o.close()
	}
	return err
}

func (o *output) close() {
	if o.file != nil {
		_ = o.file.Close()
	}
	*o = output{}
}

func open(path string) (*os.File, error) {
	if path != "" {
		return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o640)
	}
	// Go ends the process on a broken pipe at descriptor 1, but not at a copy of it.
	descriptor, err := unix.FcntlInt(uintptr(unix.Stdout), unix.F_DUPFD_CLOEXEC, 3)
	if err != nil {
		return nil, os.NewSyscallError("copy standard output", err)
	}
	return os.NewFile(uintptr(descriptor), "standard output"), nil
}
