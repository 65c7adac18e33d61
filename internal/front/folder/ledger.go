package folder

import (
	"encoding/binary"
	"iter"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

const keyLedger = "F" // + folder + directory + name: a row

// dirID keys the rows of a directory's entries, so that a rename changes one row.
// The root's is zero.
type dirID uint64

// row is a name as it was when both sides last agreed on it.
type row struct {
	_             struct{} `cbor:",toarray"`
	Local, Shared version
	Inode         uint64
	Ctime         int64
	Racy          bool // it may have changed since without a new stat
	Dir           dirID
	// Seen is the entry behind Shared. A conflict copy has none.
	Seen     []byte
	Ino      tree.Ino
	Conflict bool
	CopyOf   string // the name beside which a conflict copy stands
}

// matches reports whether a file is still the one that r describes. The device is
// left out, as its number can change when a disk is mounted again.
func (r *row) matches(info transfer.Info) bool {
	const mask = 0o070 // which an access list gives another meaning
	sameMode := info.NoMode || r.Local.Mode|mask == info.Mode|mask && r.Local.Mode&^info.Mode == 0
	return !r.Racy && r.Inode == info.Serial() && r.Ctime == info.Ctime && r.Local.Type == info.Type &&
		r.Local.Content.Size == info.Size && r.Local.Mtime == info.Mtime && sameMode
}

// ledger is a folder's last-synced state. It lives in the home's index, which never
// runs ahead of the logs. Rows that a crash loses cost a second comparison or a
// needless conflict, and never a deletion.
type ledger struct {
	db     *kv.DB
	prefix string
}

func (l ledger) key(dir dirID, name string) string {
	return l.prefix + string(binary.BigEndian.AppendUint64(nil, uint64(dir))) + name
}

// get returns the zero row for a name that was never synced.
func (l ledger) get(dir dirID, name string) (row, error) {
	b, err := l.db.Get(l.key(dir, name))
	if len(b) == 0 {
		return row{}, err
	}
	return codec.Decode[row](b)
}

func (l ledger) list(dir dirID, each func(name string, r row)) error {
	prefix := l.key(dir, "")
	for p, err := range kv.Prefix(l.db, prefix) {
		var r row
		if err == nil {
			r, err = codec.Decode[row](p.Value)
		}
		if err != nil {
			return err
		}
		each(p.Key[len(prefix):], r)
	}
	return nil
}

// set returns the update that stores a row. A row that is too large for the index is
// left out, as if a crash had lost it.
func (l ledger) set(dir dirID, name string, r row) kv.Pair {
	value := codec.Encode(r)
	if len(value) > kv.MaxValue {
		value = nil
	}
	return kv.Pair{Key: l.key(dir, name), Value: value}
}

// under returns the removals of all rows below r.
func (l ledger) under(r row) (removals []kv.Pair, err error) {
	if !r.Local.isDir() {
		return nil, nil
	}
	for dirs := []dirID{r.Dir}; len(dirs) > 0 && err == nil; dirs = dirs[1:] {
		err = l.list(dirs[0], func(name string, child row) {
			removals = append(removals, kv.Pair{Key: l.key(dirs[0], name)})
			if child.Local.isDir() {
				dirs = append(dirs, child.Dir)
			}
		})
	}
	return removals, err
}

func (l ledger) rows() iter.Seq2[kv.Pair, error] { return kv.Prefix(l.db, l.prefix) }
