package fleet

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
)

const (
	exchangeTimeout = time.Second
	// costsTimeout is longer, as a snapshot may be some megabytes.
	costsTimeout = 5 * time.Second
	costsEvery   = 10 * time.Second
	// missedExchanges is how many periods may pass before a node, or Redis,
	// counts as out of touch.
	missedExchanges = 5
)

// member is this node's time in one fleet, under one set of settings.
type member struct {
	*Fleet
	settings *settings
	store    store
	id       string
	sequence uint64

	exchangedAt  time.Time // the last success
	failed       bool      // the last attempt
	costsLoaded  bool
	costsSavedAt time.Time
	// The drains that Redis holds, and those last merged into ours.
	drainsStored, drainsMerged string
}

func (f *Fleet) join(s *settings) *member {
	id := fmt.Sprintf("%011x-%s", time.Now().UnixMilli(), rand.Text()[:8])
	f.status.Store(&Status{Name: s.Name, Node: id, Nodes: 1, Problem: "not connected yet"})
	return &member{Fleet: f, settings: s, store: openStore(s), id: id, costsSavedAt: time.Now()}
}

// leave tells the others at once, so that they need not wait for a timeout.
func (m *member) leave(ctx context.Context) {
	if !m.exchangedAt.IsZero() && !m.failed {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), exchangeTimeout)
		defer cancel()
		_, _ = m.send(ctx, record{Left: true}, "", nil) // the timeout is the fallback
	}
	m.polling.setLeases(false, nil)
	_ = m.store.client.Close() // nothing is in flight
}

func (m *member) patience() time.Duration { return min(missedExchanges*m.settings.Every, nodeTimeout) }

func (m *member) send(ctx context.Context, r record, drains string, leases []string) (reply, error) {
	m.sequence++
	r.Node, r.Sequence = m.id, m.sequence
	for i := range r.Loads { // every node reads every digit
		load := &r.Loads[i]
		load.Demand, load.Delegated = math.Round(load.Demand*1000)/1000, math.Round(load.Delegated*1000)/1000
	}
	data, err := json.Marshal(r)
	if err != nil {
		return reply{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	return m.store.exchange(ctx, m.id, data, drains, leases)
}

// exchange sends this node's state and takes in the fleet's.
func (m *member) exchange(ctx context.Context) {
	readings, leases := m.polling.pending(time.Now().Add(-m.patience()), time.Now())
	drains := m.drainsToSend()
	r, err := m.send(ctx, record{Loads: m.env.Capacity.Loads(), Readings: readings}, drains, leases)
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		m.fail(err)
		return
	}
	now := time.Now()
	if !m.status.Load().Connected {
		m.env.Log.Info("joined the fleet", zap.String("fleet", m.settings.Name), zap.String("node", m.id))
		m.roster.excuse(now)
	}
	m.exchangedAt, m.failed = now, false
	nodes := 1 + m.hearPeers(r.records, now)
	m.polling.setLeases(true, r.leases)
	m.mergeDrains(r.drains, drains)
	m.status.Store(&Status{Name: m.settings.Name, Node: m.id, Connected: true, Nodes: nodes, Leases: len(r.leases)})
	m.shareCosts(ctx, now)
}

func (m *member) fail(err error) {
	m.failures.Inc()
	m.failed = true
	if time.Since(m.exchangedAt) <= m.patience() {
		return
	}
	m.polling.setLeases(false, nil)
	previous := m.status.Swap(&Status{Name: m.settings.Name, Node: m.id, Nodes: 1, Problem: err.Error()})
	if previous.Connected || m.sequence == 1 {
		m.env.Log.Warn("cannot reach Redis; keeping to this node's part of each limit", zap.Error(err))
	}
}

func (m *member) hearPeers(records []string, now time.Time) (inTouch int) {
	readings, unreadable := m.roster.update(m.id, records, now)
	if unreadable > 0 {
		m.failures.Inc()
		m.env.Log.Warn("ignoring fleet records that cannot be read", zap.Int("records", unreadable))
	}
	loads, inTouch := m.roster.loads(now, m.patience())
	m.env.Capacity.SetPeers(loads)
	for _, r := range readings {
		m.env.Capacity.Observe(r.DCDN, r.Source, r.Metric, capacity.Reading{Value: r.Value, At: r.At, Problem: r.Problem})
	}
	return inTouch
}

// drainsToSend returns our drains if Redis lacks any of them. Two nodes may
// overwrite each other, but each then sees that and sends the union.
func (m *member) drainsToSend() string {
	if m.drains == nil || m.exchangedAt.IsZero() { // read what is stored before replacing it
		return ""
	}
	if own := string(m.drains.Export()); own != m.drainsStored {
		return own
	}
	return ""
}

func (m *member) mergeDrains(stored, sent string) {
	m.drainsStored = cmp.Or(sent, stored)
	if m.drains == nil || stored == "" || stored == m.drainsMerged {
		return
	}
	m.drainsMerged = stored
	if err := m.drains.Merge([]byte(stored)); err != nil {
		m.failures.Inc()
		m.env.Log.Warn("ignoring the fleet's drains", zap.Error(err))
	}
}

// shareCosts spares a new node its cold start: it takes what the eldest learned.
func (m *member) shareCosts(ctx context.Context, now time.Time) {
	ctx, cancel := context.WithTimeout(ctx, costsTimeout)
	defer cancel()
	var err error
	if !m.costsLoaded {
		var snapshot []byte
		snapshot, err = m.store.loadCosts(ctx)
		if m.costsLoaded = err == nil; len(snapshot) > 0 {
			err = m.env.Capacity.Restore(snapshot)
		}
	} else if now.Sub(m.costsSavedAt) > costsEvery && m.roster.isEldest(m.id, now) {
		m.costsSavedAt = now
		err = m.store.saveCosts(ctx, m.env.Capacity.Snapshot())
	}
	if err != nil {
		m.failures.Inc()
		m.env.Log.Warn("cannot share learned costs with the fleet", zap.Error(err))
	}
}
