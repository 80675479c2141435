package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/node"
)

const (
	drainsFile    = "drains"
	drainsVersion = 1
	drainCause    = "drained"

	maxDrainsSize = 4 << 20
)

// order is the latest word on one dCDN: a drain, or the undoing of one. An undo
// is kept so that it outranks the older drain that another node may still hold.
type order struct {
	Drained bool      `json:"drained"`
	At      time.Time `json:"at"`
	Until   time.Time `json:"until,omitzero"` // zero: until undone
}

func (o order) inForce(now time.Time) bool {
	return o.Drained && (o.Until.IsZero() || now.Before(o.Until))
}

// outranks is a total order, so nodes agree whatever order they hear things in.
func (o order) outranks(other order) bool {
	switch {
	case !o.At.Equal(other.At):
		return o.At.After(other.At)
	case o.Drained != other.Drained:
		return o.Drained
	}
	return o.Until.After(other.Until)
}

// drainsDocument is what is stored and what is shared with a fleet.
type drainsDocument struct {
	Version int              `json:"version"`
	Orders  map[string]order `json:"orders"`
}

// Drains keeps dCDNs out of rotation at an operator's word. It is safe for concurrent use.
type Drains struct {
	env node.Env
	now func() time.Time

	mu      sync.Mutex
	orders  map[string]order
	applied map[string]bool // what the capacity controller was last told
}

func newDrains(env node.Env) *Drains {
	return &Drains{env: env, now: time.Now, orders: map[string]order{}, applied: map[string]bool{}}
}

// Export returns every order, for Merge on another node.
func (d *Drains) Export() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.encode()
}

// Merge takes the orders of another node. For each dCDN the latest wins.
func (d *Drains) Merge(data []byte) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	changed, err := d.merge(data, "fleet")
	if changed {
		_ = d.store() // logged there, and no fault of the peer's
	}
	return err
}

// restore brings back the orders that were stored before a restart.
func (d *Drains) restore() error {
	data, _, err := d.env.Store.Load(drainsFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	_, err = d.merge(data, "state-dir")
	return err
}

// set drains a dCDN, for ever if length is 0, or undoes that. An error means
// that the order was carried out but not stored.
func (d *Drains) set(dcdn string, drained bool, length time.Duration, by string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := order{Drained: drained, At: d.now().UTC()}
	if length > 0 {
		next.Until = next.At.Add(length)
	}
	// The last order may come from a node whose clock is ahead, and must still lose.
	if last := d.orders[dcdn].At; !next.At.After(last) {
		next.At = last.Add(time.Millisecond)
	}
	d.accept(dcdn, next, by)
	return d.store()
}

// of returns the drain in force on a dCDN, or nil.
func (d *Drains) of(dcdn string) *Drain {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.applied[dcdn] {
		return nil
	}
	return &Drain{Since: d.orders[dcdn].At, Until: d.orders[dcdn].Until}
}

// reassert repeats the drains in force. The capacity controller forgets a dCDN
// that has long been out of the config, and its drain must hold if it returns.
func (d *Drains) reassert() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for dcdn, drained := range d.applied {
		if drained {
			d.env.Capacity.Suspend(dcdn, drainCause, true)
		}
	}
}

// expire ends the drains whose time is up.
func (d *Drains) expire() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for dcdn, o := range d.orders {
		if d.applied[dcdn] && !o.inForce(d.now()) {
			d.accept(dcdn, o, "expiry")
		}
	}
}

func (d *Drains) merge(data []byte, by string) (changed bool, err error) {
	if len(data) > maxDrainsSize {
		return false, fmt.Errorf("drains: %d bytes is over the limit of %d", len(data), maxDrainsSize)
	}
	var document drainsDocument
	if err := json.Unmarshal(data, &document); err != nil {
		return false, fmt.Errorf("drains: %w", err)
	}
	if document.Version != drainsVersion {
		return false, fmt.Errorf("drains: version %d is not one that this ucdn reads", document.Version)
	}
	for dcdn, o := range document.Orders {
		if o.outranks(d.orders[dcdn]) {
			d.accept(dcdn, o, by)
			changed = true
		}
	}
	return changed, nil
}

// accept records an order, carries it out and logs it.
func (d *Drains) accept(dcdn string, o order, by string) {
	was, is := d.applied[dcdn], o.inForce(d.now())
	d.orders[dcdn], d.applied[dcdn] = o, is
	if is != was {
		d.env.Capacity.Suspend(dcdn, drainCause, is)
	}
	if is {
		until := "undone"
		if !o.Until.IsZero() {
			until = o.Until.Format(time.RFC3339)
		}
		d.env.Log.Warn("dCDN drained", zap.String("dcdn", dcdn), zap.String("until", until), zap.String("by", by))
	} else if was {
		d.env.Log.Warn("drain ended", zap.String("dcdn", dcdn), zap.String("by", by))
	}
}

func (d *Drains) encode() []byte {
	data, _ := json.Marshal(drainsDocument{Version: drainsVersion, Orders: d.orders}) // plain data cannot fail
	return data
}

func (d *Drains) store() error {
	err := d.env.Store.Save(drainsFile, drainsVersion, d.encode())
	if err != nil {
		d.env.Log.Error("drains were not stored, and will not survive a restart", zap.Error(err))
	}
	return err
}
