package home

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// The fold compares sums, so it takes the same bytes for rivals if a small edit has cut them
// differently. A home that can read them gives every side the content that shows. That is an
// ordinary resolution, and leaves open whatever else the sides disagree on.

// equalRest is how many times its own duration a search for equal sides rests, so that a view
// with many open conflicts does not keep a processor busy while it is written to.
const equalRest = 20

// equalLimit bounds one comparison, since a few lists can describe an endless file.
const equalLimit = 5 * time.Minute

// equalizer closes the conflicts whose sides have the same bytes. Only its worker uses it.
type equalizer struct {
	home *Home
	// looked holds the version of each lineage at its last search.
	looked map[objects.ID]uint64
	// differ holds, for each lineage, the pairs that its last search found to differ.
	differ  map[objects.ID]map[rivals]bool
	backoff worker.Backoff
}

// rivals are the content that shows under a name, and one that it hides.
type rivals struct{ shown, hidden objects.Sum }

func (h *Home) newEqualizer() *equalizer {
	return &equalizer{home: h, looked: map[objects.ID]uint64{}, differ: map[objects.ID]map[rivals]bool{}}
}

// run returns when to try again for what could not be read.
func (q *equalizer) run(ctx context.Context) (next time.Time) {
	begin, failed := time.Now(), false
	for _, l := range q.home.resolvable() {
		version := l.Version()
		if at, ok := q.looked[l.ID()]; ok && at == version {
			continue
		}
		if err := q.search(ctx, l); err != nil {
			q.home.log.Debug("cannot compare the sides of a conflict", "view", l.ID(), "error", err)
			failed = true
		} else {
			q.looked[l.ID()] = version
		}
	}
	worker.Sleep(ctx, min(equalRest*time.Since(begin), 10*time.Second))
	if failed {
		return q.backoff.Next(resolverRetryLimit)
	}
	q.backoff.Reset()
	return next
}

func (q *equalizer) search(ctx context.Context, l *refs.Lineage) error {
	v, err := q.home.OpenView(l)
	if err != nil {
		return err
	}
	s, err := v.Tree.State(ctx)
	if err != nil {
		return err
	}
	conflicted, err := s.Conflicted()
	if err != nil {
		return err
	}
	c := sideComparer{view: v, state: s, known: q.differ[l.ID()], differ: map[rivals]bool{}}
	equal := slices.DeleteFunc(conflicted, func(e tree.Entry) bool { return !c.allEqual(ctx, e) })
	q.differ[l.ID()] = c.differ
	if len(equal) == 0 {
		return c.err
	}
	_, err = v.Write(ctx, WriteOptions{Message: "resolved automatically: the same bytes", Async: true, OwnBase: true}, func(tx *tree.Txn) error {
		for _, e := range equal {
			if err := equalize(ctx, tx, e); err != nil {
				return err
			}
		}
		return nil
	})
	return cmp.Or(err, c.err)
}

// sideComparer compares the sides of the conflicts in one state.
type sideComparer struct {
	view          *View
	state         *tree.State
	known, differ map[rivals]bool
	// err is the first failure to read what another machine may yet supply.
	err error
}

// hiddenBodies returns the versions under the name of e that its bytes do not stand for.
func hiddenBodies(e tree.Entry) (hidden []fold.Body) {
	basis := fold.BasisOf(e)
	for _, claim := range basis.Claims {
		hidden = append(hidden, slices.DeleteFunc(slices.Clone(claim.Live()), basis.Has)...)
	}
	return hidden
}

// allEqual reports whether e hides versions, and all of them have its bytes.
func (c *sideComparer) allEqual(ctx context.Context, e tree.Entry) bool {
	hidden, purged := hiddenBodies(e), c.state.Folded().Source.Purged
	if e.Type != tree.File || len(hidden) == 0 || purged.HidesEntry(e) {
		return false
	}
	if slices.ContainsFunc(hidden, func(b fold.Body) bool { return b.Content.Size != e.Size || purged.Hides(b.Stamp) }) {
		return false
	}
	shown, err := c.state.Content(ctx, e)
	c.err = cmp.Or(c.err, err)
	return err == nil && !slices.ContainsFunc(hidden, func(b fold.Body) bool { return !c.equal(ctx, e, shown, b) })
}

// equal reads the side that this member wrote. It fetches nothing for a conflict of others.
func (c *sideComparer) equal(ctx context.Context, e tree.Entry, shown objects.Content, hidden fold.Body) bool {
	pair := rivals{shown.Sum, hidden.Content.Sum}
	if c.known[pair] {
		c.differ[pair] = true
		return false
	}
	vault, own, other := c.view.Vault(ctx, 0), shown, hidden.Content
	involved := true
	switch self := c.view.Home.Key(); {
	case hidden.Log.Member == self:
		own, other = other, own
	case e.Author != self:
		vault, involved = vault.WithFetch(nil), false
	}
	ctx, cancel := context.WithTimeout(ctx, equalLimit)
	defer cancel()
	same, err := vault.Equal(ctx, own, other)
	if !same && (err == nil || ctx.Err() != nil) {
		c.differ[pair] = true
		return false
	}
	if involved {
		c.err = cmp.Or(c.err, err)
	}
	return same
}

// equalize gives each file under the name of e the content that e shows. It leaves alone a
// name whose files have been written since.
func equalize(ctx context.Context, tx *tree.Txn, e tree.Entry) error {
	basis := fold.BasisOf(e)
	for _, claim := range basis.Claims {
		now, err := tx.Folded().Node(claim.Ino)
		if err != nil || !slices.Equal(fold.Versions(now.Bodies), fold.Versions(claim.Bodies)) {
			return err
		}
	}
	shown, err := tx.Content(ctx, e)
	if err != nil {
		return err
	}
	done := map[tree.Ino]bool{} // two links of one file may share the name
	for _, claim := range basis.Claims {
		live := claim.Live()
		if done[claim.Ino] || !slices.ContainsFunc(live, func(b fold.Body) bool { return !b.Content.Same(shown) }) {
			continue
		}
		done[claim.Ino] = true
		op := record.Op{Kind: record.Write, Ino: claim.Ino, Content: &shown, Supersedes: fold.Versions(live), Resolves: true}
		op.Mtime = new(e.Mtime.UnixNano())
		op.Unreviewed = basis.Unreviewed()
		if err := tx.Apply(op); err != nil {
			return err
		}
	}
	return nil
}
