package daemon

import (
	"errors"
	"fmt"
	"os"
	"sync"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/sockets"
)

// readyMessage names our process, since after a takeover systemd must follow the new one.
func readyMessage() string { return fmt.Sprintf("MAINPID=%d\n%s", os.Getpid(), systemd.SdNotifyReady) }

func (d *Daemon) notify(message string) {
	if !d.options.OwnsProcess {
		return
	}
	if _, err := systemd.SdNotify(false, message); err != nil {
		d.log.Warn("cannot notify systemd", zap.Error(err))
	}
}

// inherit takes the sockets of systemd or of a running router. The result is
// nil unless there is such a router.
func (d *Daemon) inherit(cfg *config.Config) (*sockets.Predecessor, error) {
	if !d.options.OwnsProcess {
		return nil, nil
	}
	if err := d.pool.InheritFromSystemd(); err != nil || !d.options.Takeover {
		return nil, err
	}
	if cfg.StateDir == "" {
		return nil, errors.New("--takeover needs a state-dir, where it finds the running router")
	}
	return d.pool.InheritFromPredecessor(string(cfg.StateDir))
}

// succession offers our sockets to one new process after another, until one serves on them.
type succession struct {
	replaced chan struct{}
	close    func()
}

func (d *Daemon) awaitSuccessors() *succession {
	s := &succession{replaced: make(chan struct{}), close: func() {}}
	stateDir := string(d.current.config.StateDir)
	if !d.options.OwnsProcess || stateDir == "" {
		return s
	}
	control, err := d.pool.ListenForSuccessor(stateDir)
	if err != nil {
		d.log.Warn("no process will be able to take over from this one", zap.Error(err))
		return s
	}
	var offering sync.WaitGroup
	s.close = func() {
		control.Close()
		offering.Wait()
	}
	offering.Go(func() {
		for {
			// What we have learned is saved first, so that the successor starts from it.
			err := control.HandOver(d.saveLearned)
			if errors.Is(err, sockets.ErrClosed) {
				return
			} else if err == nil {
				close(s.replaced)
				return
			}
			d.env.Log.Warn("a takeover failed; this process carries on", zap.Error(err))
		}
	})
	return s
}
