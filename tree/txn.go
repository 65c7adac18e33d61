package tree

import (
	"context"
	"errors"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// Txn gathers changes into one record. Reads through it see those changes, and
// nobody else does until [Txn.Commit]. It must not be changed while one of its
// listings is under way, and is not safe for concurrent use.
//
// A tree has one Txn at a time, so store large contents before beginning.
type Txn struct {
	*State
	// By tells watchers who made the change. It is not stored.
	By string
	// Base, if set, returns the version of a file that its writer last had, for
	// [Txn.Write], [Txn.WriteAt] and [Txn.Append] to build on.
	Base func(Entry) Entry
	// Guard is for the other packages of this module, and may change in any release.
	Guard fold.Guard

	ctx     context.Context
	tree    *Tree
	applier *fold.Applier
	builder *record.Builder
	err     error // set once it has failed halfway, or ended

	lastRead readContent
}

var errEnded = errors.New("the transaction has ended")

// Begin starts a change to the present state. The caller must call [Txn.Commit]
// or [Txn.Abort].
func (t *Tree) Begin(ctx context.Context) (*Txn, error) { return t.begin(ctx, refs.MainLog) }

// BeginFix is [Tree.Begin] for repairs. They go in a log of their own, which a
// later view can leave out.
func (t *Tree) BeginFix(ctx context.Context) (*Txn, error) { return t.begin(ctx, refs.FixLog) }

func (t *Tree) begin(ctx context.Context, kind refs.LogKind) (*Txn, error) {
	tx := &Txn{ctx: ctx, tree: t}
	err := t.acquireFor(ctx, func(again bool) error {
		s, err := t.refresh(ctx, again)
		if err != nil {
			return err
		}
		tx.applier = fold.NewApplier(t.underLock(s.folded))
		tx.applier.Spill = t.opts.Store.Index().Spill()
		tx.State = &State{folded: tx.applier.State, version: s.version, stalls: s.stalls}
		prev, err := t.next(tx.State, kind)
		if err != nil {
			return err
		}
		header, err := tx.applier.Draft(prev, nanos(t.opts.Now()))
		tx.builder = record.NewBuilder(t.Vault(), header)
		return err
	})
	if err != nil {
		return nil, err
	}
	t.locked.handleMisses(tx.fetch)
	return tx, nil
}

// Update runs change in a [Txn], and commits it unless it fails.
func (t *Tree) Update(ctx context.Context, message string, change func(*Txn) error) (refs.Tip, error) {
	tx, err := t.Begin(ctx)
	if err != nil {
		return refs.Tip{}, err
	}
	defer tx.Abort()
	if err := change(tx); err != nil {
		return refs.Tip{}, err
	}
	return tx.Commit(message)
}

// Apply adds a bare operation, for the other packages of this module. Its
// argument may change in any release.
func (tx *Txn) Apply(op record.Op) error {
	if tx.err != nil {
		return tx.err
	}
	if err := op.Check(tx.builder.Log); err != nil {
		return fault.Usage.Errorf("%w", err)
	}
	if err := tx.admit(&op); err != nil {
		return err
	}
	tx.digest.Store(nil)
	tx.err = tx.ctx.Err()
	if tx.err == nil {
		tx.err = tx.builder.Add(op)
	}
	if tx.err == nil {
		tx.err = tx.applier.Apply(&op)
	}
	return tx.err
}

// Changed reports whether a commit would append a record.
func (tx *Txn) Changed() bool { return tx.builder.Count() > 0 }

// Commit appends the record and returns it, or the zero Tip if nothing changed. It
// is visible at once, and durable after the store's next Sync.
func (tx *Txn) Commit(message string) (refs.Tip, error) {
	defer tx.Abort()
	if tx.err != nil || !tx.Changed() {
		return refs.Tip{}, tx.err
	}
	t, b := tx.tree, tx.builder
	b.Message = message
	if err := tx.ctx.Err(); err != nil {
		return refs.Tip{}, err
	}
	if err := t.seal(tx.applier, b, tx.Guard); err != nil {
		return refs.Tip{}, err
	}
	version := tx.version
	if t.opts.Lineage.Version() == version+1 && len(tx.stalls) == 0 {
		version++ // nothing else has happened, so there is nothing to fold
	}
	tx.State = t.publish(tx.applier, version, tx.stalls, Update{By: tx.By})
	return b.Tip(), nil
}

// seal appends the record that b has built and f has folded. A guard, which may be nil,
// can ask to hear of it first.
func (t *Tree) seal(f *fold.Applier, b *record.Builder, guard fold.Guard) error {
	t.marker.Mark(b)
	if err := b.Store(); err != nil {
		return err
	}
	if err := f.Seal(b.ID); err != nil {
		return err
	}
	if g, ok := guard.(interface{ Appending(refs.Tip) error }); ok {
		if err := g.Appending(b.Tip()); err != nil {
			return err
		}
	}
	return t.opts.Lineage.Append(t.opts.Identity, b.Tip(), t.stored.Snapshot)
}

// Abort drops the changes. After a commit it does nothing.
func (tx *Txn) Abort() {
	if !errors.Is(tx.err, errEnded) {
		tx.err = errEnded
		tx.tree.release()
	}
}

// End makes this the last record of this home's log.
func (tx *Txn) End() error { return tx.Apply(record.Op{Kind: record.End}) }

// Set replaces every version of a shared value, or with no data removes it. It is
// for the other packages of this module, and may change in any release.
func (tx *Txn) Set(space record.Space, key string, data []byte) error {
	old, err := tx.applier.Values(space, key)
	if err != nil {
		return err
	}
	return tx.Apply(record.Op{Kind: record.Set, Space: space, Key: key, Value: data, Supersedes: fold.Versions(old)})
}

// reload returns e with the changes of this transaction.
func (tx *Txn) reload(e Entry) (Entry, error) {
	old := fold.BasisOf(e)
	var claims []fold.Claim
	for _, c := range old.Claims {
		n, err := tx.folded.Node(c.Ino)
		if err != nil {
			return Entry{}, err
		}
		if c.Ino == record.Root {
			claims = append(claims, fold.Claim{Node: n})
		}
		for _, shown := range n.Shown {
			if shown.Link == c.Here.Link || c.Ino == e.Ino && len(claims) == 0 && shown == n.Shown[len(n.Shown)-1] {
				claims = append(claims, fold.Claim{Node: n, Here: shown})
				break
			}
		}
	}
	if len(claims) == 0 {
		return e, nil // it was removed meanwhile
	}
	return tx.folded.Derive(e.Path, claims, old.Rivals)
}

// own returns the values of a register that this transaction has set. They are
// superseded even through an entry that was read before them.
func own[T fold.Stamped](register []T) (versions []record.Version) {
	for _, v := range fold.Versions(register) {
		if v.Record.IsZero() {
			versions = append(versions, v)
		}
	}
	return versions
}
