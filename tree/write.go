package tree

import (
	"cmp"
	"math"
	"slices"
	"syscall"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
)

// Attrs are attributes to set. What is nil stays as it is, or at its default.
type Attrs struct {
	// Mode holds the twelve permission bits of POSIX.
	Mode  *uint32
	Owner *Owner
	// Mtime, if zero, becomes the time of the record where content changes.
	Mtime time.Time
}

// nanos returns t in nanoseconds since 1970, clamped to the years 1678 to 2262.
func nanos(t time.Time) int64 {
	switch {
	case t.After(time.Unix(0, math.MaxInt64)):
		return math.MaxInt64
	case t.Before(time.Unix(0, math.MinInt64)):
		return math.MinInt64
	}
	return t.UnixNano()
}

func (a Attrs) mtime() *int64 {
	if a.Mtime.IsZero() {
		return nil
	}
	return new(nanos(a.Mtime))
}

// Write replaces the bytes of a file.
func (tx *Txn) Write(e Entry, c objects.Content, attrs Attrs) (Entry, error) {
	return tx.write(tx.base(e), record.Op{Content: &c}, attrs)
}

func (tx *Txn) base(e Entry) Entry {
	if tx.Base == nil || e.Type != File {
		return e
	}
	return tx.Base(e)
}

// Patch is [Txn.Write] for content that differs from e's only within spans, and is
// no shorter. It merges with others' concurrent changes to other ranges, and the
// entry that it returns may then have more than c.
func (tx *Txn) Patch(e Entry, c objects.Content, spans []Span, attrs Attrs) (Entry, error) {
	op := record.Op{Content: &c}
	end := e.Size
	for _, s := range spans {
		end = max(end, s.End())
	}
	if end == c.Size && len(spans) <= record.MaxSpans {
		op.Spans = slices.Clone(spans)
	}
	return tx.write(e, op, attrs)
}

// WriteAt lays data over a file from offset on. A gap reads as zeros.
func (tx *Txn) WriteAt(e Entry, data objects.Content, offset int64, attrs Attrs) (Entry, error) {
	if data.Size == 0 {
		return tx.SetAttrs(e, attrs)
	}
	e = tx.base(e)
	c, err := tx.splice(e, data, offset)
	if err != nil {
		return Entry{}, err
	}
	return tx.Patch(e, c, []Span{{Offset: offset, Length: data.Size}}, attrs)
}

// Append adds data to a file. Members' concurrent appends all take effect, whole.
func (tx *Txn) Append(e Entry, data objects.Content, attrs Attrs) (Entry, error) {
	e = tx.base(e)
	c, err := tx.splice(e, data, e.Size)
	if err != nil {
		return Entry{}, err
	}
	return tx.write(e, appendOp(c, data.Size), attrs)
}

// CreateAppending is [Txn.Create] for a file that others may also start, by
// appending to it: all their appends then take effect.
func (tx *Txn) CreateAppending(n New, data objects.Content) (Entry, error) {
	if err := checkContent(data); err != nil {
		return Entry{}, err
	}
	return tx.create(n, File, "", appendOp(data, data.Size))
}

func appendOp(c objects.Content, n int64) record.Op {
	if n == 0 {
		return record.Op{Content: &c}
	}
	return record.Op{Content: &c, Append: true, Spans: []Span{{Offset: c.Size - n, Length: n}}}
}

// splice stores e's content with data laid over it. It reads only the seams.
func (tx *Txn) splice(e Entry, data objects.Content, offset int64) (objects.Content, error) {
	if offset < 0 || offset > objects.MaxFileSize-data.Size {
		return data, refuse(e.Path, syscall.EFBIG)
	}
	old, err := tx.Content(tx.ctx, e)
	if err != nil {
		return data, err
	}
	vault := tx.folded.Source.Vault()
	w := vault.NewEditor(tx.ctx, old.Size, offset, data.Size) // it keeps its first error for Close
	_ = w.Copy(old, 0, offset)
	_ = w.Zeros(max(0, offset-old.Size))
	if data.Level == 0 { // as bytes, so that they can join their neighbours
		err = vault.Stream(tx.ctx, data, 0, data.Size, w)
	} else {
		_ = w.Copy(data, 0, data.Size)
	}
	_ = w.Copy(old, offset+data.Size, old.Size)
	c, closeErr := w.Close()
	return c, cmp.Or(err, closeErr)
}

// write applies a write to e. It supersedes only what shows, so that a conflict stays
// open.
func (tx *Txn) write(e Entry, op record.Op, attrs Attrs) (Entry, error) {
	switch e.Type {
	case Dir:
		return Entry{}, refuse(e.Path, syscall.EISDIR)
	case Symlink:
		return Entry{}, refuse(e.Path, syscall.EINVAL)
	}
	now, err := tx.folded.Node(e.Ino)
	if err != nil {
		return Entry{}, err
	}
	b := fold.BasisOf(e)
	op.Kind = record.Write
	op.Ino = e.Ino
	op.Mtime = attrs.mtime()
	op.Unreviewed = b.Unreviewed()
	op.Supersedes = union(append(fold.Versions(b.Bodies), op.Supersedes...), own(now.Bodies))
	if err := tx.Apply(op); err != nil {
		return Entry{}, err
	}
	if _, err := tx.absorb(e); err != nil {
		return Entry{}, err
	}
	e, err = tx.reloadWithMode(e)
	if err != nil {
		return Entry{}, err
	}
	attrs.Mtime = time.Time{}
	return tx.setAttrs(e, b, attrs)
}

// reloadWithMode keeps a write from changing the mode that shows. A removed file that
// it makes equal to its namesake would give way to that, unless its mode is new too.
func (tx *Txn) reloadWithMode(old Entry) (Entry, error) {
	e, err := tx.reload(old)
	if err != nil || e.Ino == old.Ino || e.Mode == old.Mode {
		return e, err
	}
	now, err := tx.folded.Node(old.Ino)
	if err != nil || fold.ModeOf(now) != old.Mode { // another member has changed it since
		return e, err
	}
	seen := winners(fold.BasisOf(old).Claims[0].Modes)
	if err := tx.Apply(record.Op{Kind: record.SetAttrs, Ino: old.Ino, Mode: &old.Mode, Supersedes: union(seen, own(now.Modes))}); err != nil {
		return Entry{}, err
	}
	return tx.reload(old)
}

func union(a, b []record.Version) []record.Version {
	for _, v := range b {
		if !slices.Contains(a, v) {
			a = append(a, v)
		}
	}
	return a
}

// SetAttrs changes the attributes that differ from e's.
func (tx *Txn) SetAttrs(e Entry, attrs Attrs) (Entry, error) {
	return tx.setAttrs(e, fold.BasisOf(e), attrs)
}

func (tx *Txn) setAttrs(e Entry, b fold.Basis, attrs Attrs) (Entry, error) {
	before := tx.builder.Count()
	for _, c := range b.Claims {
		now, err := tx.folded.Node(c.Ino)
		if err != nil {
			return Entry{}, err
		}
		if c.Ino != e.Ino && (!b.Shows(c) || len(now.Shown) == 0) {
			continue
		}
		var ops []record.Op
		if m := attrs.Mode; m != nil && e.Type != Symlink && changesMode(*m, c.Node, now) {
			ops = append(ops, record.Op{Mode: m, Supersedes: union(winners(c.Modes), own(now.Modes))})
		}
		if o := attrs.Owner; o != nil && changesOwner(*o, c.Node, now) {
			ops = append(ops, record.Op{Owner: o, Supersedes: union(winners(c.Owners), own(now.Owners))})
		}
		if t := attrs.mtime(); t != nil && c.Ino == e.Ino && changesMtime(*t, e, now) {
			ops = append(ops, record.Op{Mtime: t})
		}
		for _, op := range ops {
			op.Kind, op.Ino = record.SetAttrs, c.Ino
			if err := tx.Apply(op); err != nil {
				return Entry{}, err
			}
		}
	}
	if tx.builder.Count() == before {
		return e, nil
	}
	return tx.reload(e)
}

// changesMode reports whether mode differs from the one that the caller saw, or from
// one that this transaction has set since.
func changesMode(mode uint32, seen, now *fold.Node) bool {
	if mode != fold.ModeOf(seen) {
		return true
	}
	return len(own(now.Modes)) > 0 && mode != fold.ModeOf(now)
}

// changesOwner reports whether owner differs from the one that the caller saw, or this
// transaction has set one since.
func changesOwner(owner Owner, seen, now *fold.Node) bool {
	same := len(seen.Owners) > 0 && owner == seen.Owners[0].Value
	return !same || len(own(now.Owners)) > 0
}

// changesMtime is false only if mtime is the time that the caller saw, and is still set.
func changesMtime(mtime int64, seen Entry, now *fold.Node) bool {
	isSet := now.Mtime.Value == mtime && now.Mtime.Compare(now.Touched) > 0
	return !isSet || mtime != nanos(seen.Mtime)
}

// winners names the values that are equal to the one that shows.
func winners[T comparable](register []fold.Attr[T]) (versions []record.Version) {
	for _, a := range register {
		if a.Value == register[0].Value {
			versions = append(versions, a.Version())
		}
	}
	return versions
}
