package home

import (
	"context"
	"errors"

	"example.org/ivy/internal/peer/delegation"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

var (
	// errNeedsRecall drops a transaction that touches a tree which another machine holds.
	errNeedsRecall = errors.New("a delegation has to be recalled")
	// errNotDelegated drops one that has to claim its names first.
	errNotDelegated = errors.New("no delegation covers the change")
)

// attempt is how one transaction stands to the delegations and the mounts of its view.
type attempt struct {
	peers     delegation.Peers
	footprint delegation.Footprint
	recalls   delegation.Grants
	pass      *delegation.Pass

	releaseNames func()
}

// Note implements [fold.Guard].
func (g *guard) Note(op *record.Op) { g.footprint.Add(op) }

// beginAttempt runs before the tree is locked.
func (g *guard) beginAttempt() {
	g.attempt = attempt{releaseNames: func() {}}
	if g.change.Delegate {
		g.peers = g.change.view.Delegations.Peers()
	}
}

// checkDelegations runs at the end of an edit, and decides whether it may become a record.
func (g *guard) checkDelegations(tx *tree.Txn) error {
	delegations := g.change.view.Delegations
	g.recalls = delegations.UseFor(tx.State, &g.footprint)
	if g.recalls.Any() && !g.change.Async {
		return errNeedsRecall
	}
	g.pass = delegations.Admit(tx.State, &g.footprint, g.peers)
	if g.pass == nil && g.unclaimed {
		return errNotDelegated
	}
	return nil
}

// endAttempt runs once the transaction has become a record, or was dropped.
func (g *guard) endAttempt(recorded bool) {
	g.releaseNames()
	c := g.change
	c.delegated = g.pass.End() && recorded
	if s, _ := c.view.Tree.Latest(); s != nil && recorded && !c.delegated {
		c.view.Delegations.Want(s, &g.footprint, g.peers)
	}
}

// Delegated reports whether the last record was made under a delegation, so that it needs no
// [View.Deliver].
func (c *Change) Delegated() bool { return c.delegated }

// commitUnclaimed makes a change that a delegation covers, where nobody else can take its
// names. It reports false, and has changed nothing, for any other.
func (c *Change) commitUnclaimed(ctx context.Context, edit Edit) (w Written, done bool, err error) {
	if !c.Delegate || len(c.Claims) == 0 || !c.view.Delegations.Holding() {
		return w, false, nil
	}
	w.Tip, err = c.record(ctx, &guard{change: c, unclaimed: true}, edit)
	return w, !errors.Is(err, errNotDelegated), err
}

// recallClaimed recalls the delegations under which a claimed path lies. A change may depend on
// one that it does not touch.
func (v *View) recallClaimed(ctx context.Context, claims []tree.Path) error {
	s, err := v.Tree.State(ctx)
	if err != nil {
		return err
	}
	var nearest []tree.Ino
	for _, p := range claims {
		e, err := s.Follow(p)
		for err != nil && p != "/" {
			p = p.Dir()
			e, err = s.Follow(p)
		}
		nearest = append(nearest, e.Ino)
	}
	return v.Delegations.Use(s, nearest...).Recall(ctx)
}

// Collect takes in what other machines wrote under delegations, for a change that looks at the
// state before its edit. It spares [Change.Commit] that round trip.
func (c *Change) Collect(ctx context.Context) {
	if !c.Async && !c.Recalled && !c.collected {
		c.view.Delegations.Collect(ctx)
		c.collected = true
	}
}
