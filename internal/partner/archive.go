package partner

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/fetch"
	"github.com/ucdn/ucdn/internal/statefile"
)

const (
	archiveVersion = 1
	// renewalInterval spares the disk when only expiry times change.
	renewalInterval = time.Second
)

// An archive holds a dCDN's last good documents in state-dir: each body under
// its digest, and an index. Replacing the index switches all of them at once, so
// a restart never joins documents that did not belong together. Any fault costs
// a warning and no more.
type archive struct {
	store *statefile.Dir
	dcdn  string
	log   *zap.Logger

	index     map[string]record // as stored, by indexKey
	stored    map[string]bool   // the digests of the bodies on disk
	writtenAt time.Time
}

type record struct {
	Digest string `json:"digest"`
	fetch.Validators
	FetchedAt time.Time `json:"fetched-at"`
	Expires   time.Time `json:"expires"`
	Lifetime  float64   `json:"lifetime-seconds,omitempty"`
	Base      string    `json:"base,omitempty"`
}

// indexKey hashes the URL, which may hold a password.
func indexKey(at address) string { return string(at.kind) + " " + digestOf([]byte(at.url)) }

func (a *archive) indexName() string             { return "documents-" + a.dcdn }
func (a *archive) bodyName(digest string) string { return "document-" + a.dcdn + "-" + digest }

func openArchive(store *statefile.Dir, dcdn string, log *zap.Logger) *archive {
	a := &archive{store: store, dcdn: dcdn, log: log, stored: map[string]bool{}}
	data, err := a.read(a.indexName())
	if err == nil {
		err = json.Unmarshal(data, &a.index)
	}
	if err != nil {
		if a.index = nil; !errors.Is(err, fs.ErrNotExist) {
			log.Warn("cannot use the last good copy", zap.Error(err))
		}
	}
	for _, r := range a.index {
		a.stored[r.Digest] = true
	}
	return a
}

func (a *archive) read(name string) ([]byte, error) {
	data, version, err := a.store.Load(name)
	if err == nil && version != archiveVersion {
		err = fmt.Errorf("%s is of version %d, and this program reads version %d", name, version, archiveVersion)
	}
	return data, err
}

// load returns the stored edition of a document, or nil.
func (a *archive) load(at address) *edition {
	r, ok := a.index[indexKey(at)]
	if !ok {
		return nil
	}
	var c *content
	body, err := a.read(a.bodyName(r.Digest))
	if err == nil {
		c, err = decode(at.kind, fetch.Redact(at.url), body, nil)
	}
	if err != nil {
		delete(a.stored, r.Digest)
		a.log.Warn("cannot use the last good copy", zap.Error(err))
		return nil
	}
	return &edition{
		content: c, validators: r.Validators, fetchedAt: r.FetchedAt, expires: r.Expires,
		lifetime: time.Duration(r.Lifetime * float64(time.Second)), base: r.Base,
	}
}

// covers reports whether the archive has no use for another copy of the edition's body.
func (a *archive) covers(e *edition) bool { return a.store == nil || a.stored[e.digest] }

// keep stores a body, for a later commit to refer to.
func (a *archive) keep(e *edition, body []byte) {
	if body == nil || a.covers(e) {
		return
	}
	if err := a.store.Save(a.bodyName(e.digest), archiveVersion, body); err != nil {
		a.log.Warn("cannot store the last good copy", zap.Error(err))
		return
	}
	a.stored[e.digest] = true
}

// commit makes editions what a restart finds.
func (a *archive) commit(editions map[address]*edition) {
	index := map[string]record{}
	for at, e := range editions {
		if a.stored[e.digest] {
			index[indexKey(at)] = record{e.digest, e.validators, e.fetchedAt, e.expires, e.lifetime.Seconds(), e.base}
		}
	}
	sameBodies := maps.EqualFunc(index, a.index, func(x, y record) bool { return x.Digest == y.Digest })
	if sameBodies && (maps.Equal(index, a.index) || time.Since(a.writtenAt) < renewalInterval) {
		return
	}
	data, err := json.Marshal(index)
	if err == nil {
		err = a.store.Save(a.indexName(), archiveVersion, data)
	}
	if err != nil {
		a.log.Warn("cannot store the last good copy", zap.Error(err))
		return
	}
	a.index, a.writtenAt = index, time.Now()
}

// sweep deletes the bodies that are neither in the index nor in a slot.
func (a *archive) sweep(slots map[address]*slot) {
	needed := map[string]bool{}
	for _, s := range slots {
		if s.edition != nil {
			needed[s.edition.digest] = true
		}
	}
	for _, r := range a.index {
		needed[r.Digest] = true
	}
	for digest := range a.stored {
		if needed[digest] {
			continue
		}
		delete(a.stored, digest)
		if err := a.store.Remove(a.bodyName(digest)); err != nil {
			a.log.Warn("cannot delete an old copy", zap.Error(err))
		}
	}
}
