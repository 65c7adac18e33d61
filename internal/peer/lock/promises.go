package lock

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"lukechampine.com/blake3"
)

// promiseFile holds the grants that a quorum counts on. Each is on disk before it is
// given, so a restart cannot make the machine vote twice.
type promiseFile struct {
	path string
	log  *slog.Logger
}

const sumSize = 32

// mustPersist reports whether e is a grant that has to survive a restart.
func (e *entry) mustPersist() bool { return e.granted && e.Demand.Quorum }

// save replaces the file with those of entries that must persist.
func (v promiseFile) save(entries []*entry) error {
	var durable []*entry
	for _, e := range entries {
		if e.mustPersist() {
			durable = append(durable, e)
		}
	}
	if len(durable) == 0 {
		return os.RemoveAll(v.path)
	}
	body := codec.Encode(durable)
	sum := blake3.Sum256(body)
	return disk.Replace(v.path, append(sum[:], body...))
}

// load returns the promises of the last run, to last until the given time. Nothing tells
// how long ago they were renewed, so the caller gives each a whole term.
func (v promiseFile) load(until time.Time) []*entry {
	b, err := os.ReadFile(v.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var stored []entry
	if len(b) > sumSize {
		if sum := blake3.Sum256(b[sumSize:]); bytes.Equal(sum[:], b[:sumSize]) {
			stored, err = codec.Decode[[]entry](b[sumSize:])
		}
	}
	if err != nil || len(stored) == 0 {
		v.log.Warn("cannot read which locks were promised: giving no vote for a while", "file", v.path)
		stored = []entry{{Demand: demand{Quorum: true}}} // with no lineage, it is in the way of every quorum
	}
	var entries []*entry
	for _, e := range stored {
		e.granted = true
		e.until = until
		entries = append(entries, &e)
	}
	return entries
}
