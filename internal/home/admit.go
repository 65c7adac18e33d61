package home

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"syscall"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	ivysync "example.org/ivy/sync"
)

// errNeedsPeers ends a transaction that cannot go on without other machines.
var errNeedsPeers = errors.New("the change needs other machines")

// guard keeps the transactions of one record from waiting for the network, and from
// making current what nobody is known to hold. It notes what they need of other machines,
// and asks for that while the tree is unlocked.
type guard struct {
	change *Change
	// dryRun says that no record will follow, so holders need keep nothing for it.
	dryRun bool
	// unclaimed says that the change has not claimed its names, and so needs a delegation.
	unclaimed bool
	// announcements counts the times that it has had the mounts record their new names.
	announcements int
	attempt
	lookout lookout
	// stored is content that the change has stored itself. Only a drop can have taken that.
	stored objects.Content

	mu sync.Mutex // guards the fields below, as a read may miss several blocks at once
	// missed are the blocks that could not be read, and fetched how getting them went.
	missed  blocks.Set
	fetched map[objects.ID]error
	// absent holds what the home lacks of each content that it has yet to ask about, and
	// verdicts the answers.
	absent   map[objects.Content][]objects.Content
	verdicts map[objects.Content]error
}

// Miss implements [fold.Guard].
func (g *guard) Miss(id objects.ID) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if outcome, tried := g.fetched[id]; tried {
		return outcome
	}
	if g.missed == nil {
		g.missed = blocks.Set{}
	}
	g.missed[id] = true
	return errNeedsPeers
}

// Stored implements [fold.Guard].
func (g *guard) Stored(c objects.Content) { g.stored = c }

// Admit implements [fold.Guard]. It lets the transaction go on while it is in doubt, so
// that one round of questions serves all its contents.
func (g *guard) Admit(c objects.Content, bases func() []objects.Content) error {
	if c.Block.IsZero() {
		return nil
	}
	v := g.change.view
	// This comes first: then either a freeing spares a block, or the block is found gone.
	g.change.promise.Use(c)
	if err := g.reclaim(c, bases); err != nil {
		return err
	}
	if c == g.stored && g.change.promise.Undisturbed() {
		return nil
	}
	if c.Level == 0 && g.lookout.has(c.Block, v.Home.keeper.Lacks) {
		return nil
	}
	absent := slices.DeleteFunc(blocks.Unshared(blocks.Local(v.Tree), c, bases()), func(piece objects.Content) bool {
		return !v.Home.keeper.Lacks(piece.Block)
	})
	if len(absent) == 0 {
		return nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if verdict, asked := g.verdicts[c]; asked {
		return verdict
	}
	if g.absent == nil {
		g.absent = map[objects.Content][]objects.Content{}
	}
	g.absent[c] = absent
	return nil
}

// reclaim deals with a new version that has some of the bytes of a purged one.
func (g *guard) reclaim(c objects.Content, bases func() []objects.Content) error {
	v := g.change.view
	if g.dryRun || !v.Home.keeper.Withholds() {
		return nil
	}
	for _, piece := range blocks.Unshared(blocks.Local(v.Tree), c, bases()) {
		if err := v.Home.keeper.Reclaim(piece.Block); err != nil {
			return err
		}
	}
	return nil
}

// needsPeers is asked once after each edit.
func (g *guard) needsPeers() bool {
	if !g.lookout.wasRight(g.change.view.Home.keeper.Lacks) {
		return true
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.missed)+len(g.absent) > 0
}

// askPeers deals with all that the last transaction noted. What cannot be had is for the
// next one to report, at the place where it is needed.
func (g *guard) askPeers(ctx context.Context) error {
	if g.fetched == nil {
		g.fetched = map[objects.ID]error{}
		g.verdicts = map[objects.Content]error{}
	}
	c := g.change
	for id := range g.missed {
		c.promise.Keep(id, 0)
		g.fetched[id] = c.view.Home.fetch.Block(ctx, c.view.Lineage, c.Timeout, id)
		c.promise.Keep(id, 0) // so that the cache has it for the next try
	}
	clear(g.missed)
	if err := ctx.Err(); err != nil || len(g.absent) == 0 {
		return err
	}
	defer clear(g.absent)
	if err := g.passConflictSides(ctx); err != nil {
		return err
	}
	g.fetchBack(ctx)
	return g.findHolders(ctx)
}

// passConflictSides admits the sides of open conflicts, which are current already.
func (g *guard) passConflictSides(ctx context.Context) error {
	s, err := g.change.view.Tree.State(ctx)
	if err != nil {
		return err
	}
	conflicted, err := s.Conflicted()
	for _, e := range conflicted {
		for _, side := range blocks.ContentsOf(e) {
			g.verdicts[side] = nil
			delete(g.absent, side)
		}
	}
	return err
}

// fetchBack deals with blocks that this change had stored or reused, and that a drop took
// before the change could name them. Others have just proved to hold those, so they are
// admitted even if they do not come back.
func (g *guard) fetchBack(ctx context.Context) {
	c := g.change
	var taken []objects.Content
	for content, absent := range g.absent {
		if !slices.ContainsFunc(absent, func(piece objects.Content) bool { return !c.promise.Overtaken(piece.Block) }) {
			c.promise.KeepContent(content)
			taken = append(taken, absent...)
			g.verdicts[content] = nil
			delete(g.absent, content)
		}
	}
	if len(taken) > 0 {
		_ = c.view.Home.cache.Keep(ctx, c.view.Fetcher(c.Timeout), taken, nil)
	}
}

// findHolders admits each content of which other machines have all that the home lacks.
// They keep it until the record has reached them.
func (g *guard) findHolders(ctx context.Context) error {
	c := g.change
	contents := slices.Collect(maps.Keys(g.absent))
	var pieces []objects.Content
	for _, content := range contents {
		c.promise.KeepContent(content) // what is here is not asked about, so it has to stay
		pieces = append(pieces, g.absent[content]...)
	}
	found, err := c.view.Fetcher(c.Timeout).Locate(ctx, pieces, fetch.Search{Keep: !g.dryRun})
	if err != nil {
		return err
	}
	mayBePruned := sync.OnceValue(func() bool { return c.view.mayBePruned(ctx) })
	atRisk := g.atRisk(ctx)
	for _, content := range contents {
		count := len(g.absent[content])
		switch where := slices.Max(found[:count]); {
		case where <= fetch.Elsewhere && atRisk(content.Block):
			g.verdicts[content] = c.view.Home.cache.Keep(ctx, c.view.Fetcher(c.Timeout), g.absent[content], nil)
		case where <= fetch.Elsewhere:
			g.verdicts[content] = nil
		case c.view.Home.keeper.WasPruned(content.Block):
			g.verdicts[content] = residency.ErrPruned
		case where == fetch.Lost || mayBePruned():
			g.verdicts[content] = errNotHeld
		default:
			g.verdicts[content] = errHoldersAway
		}
		found = found[count:]
	}
	return nil
}

// atRisk reports which versions the home has to fetch before it makes them current. Unlike a
// member, a remote cannot promise to keep what the rules let go until the record is there.
func (g *guard) atRisk(ctx context.Context) func(top objects.ID) bool {
	v := g.change.view
	if g.dryRun || len(v.Home.remotes.Of(v.Lineage)) == 0 || !v.hasRetention(ctx) {
		return func(objects.ID) bool { return false }
	}
	return v.newPast(ctx).prunable
}

var (
	errNotHeld = fault.Missing.Errorf("no machine that answers holds that version, which may have been pruned: %w", syscall.ENODATA).
			WithHint("`ivy log PATH` lists the other versions; a member who is away may still have this one")
	errHoldersAway = fault.Unreachable.Errorf("that version is not here, and no machine that answers holds it").
			WithHint("try again when a member who holds it is online; `ivy status` shows who is")
)

// mayBePruned reports whether a retention rule is the likely reason why the members who
// answer lack a version.
func (v *View) mayBePruned(ctx context.Context) bool {
	answers := slices.ContainsFunc(v.Home.net.Status(v.Lineage).Members, func(m ivysync.MemberStatus) bool { return m.Connected })
	return answers && v.hasRetention(ctx)
}

// hasRetention reports whether any rule of the view lets old versions go.
func (v *View) hasRetention(ctx context.Context) bool {
	s, err := v.Tree.State(ctx)
	if err != nil {
		return false
	}
	set, err := policy.Load(s)
	return err == nil && slices.ContainsFunc(set.Rules(), func(rule policy.Rule) bool { return rule.Field == policy.Retention })
}
