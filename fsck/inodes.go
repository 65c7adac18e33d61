package fsck

import (
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// planFor works out the operations that would make s whole.
func (p *pass) planFor(ctx context.Context, s *fold.State) (*plan, error) {
	broken, err := findBrokenInodes(ctx, s, p.Hints)
	if err == nil && p.hints == nil && len(broken) > 0 {
		p.hints, err = p.loadHints(ctx)
	}
	if err != nil {
		return nil, err
	}
	return newPlan(s, broken, p.hints)
}

// checkInodes reports what lacks an Inode or a Link.
func (p *pass) checkInodes(ctx context.Context) error {
	if p.state == nil || p.tornSnapshot && p.logs.holes {
		return nil
	}
	s := p.state
	if r := p.job.result; r != nil {
		p.meter.begin("files", r.pairs.Size())
		defer p.meter.end()
		s = s.Moved(s.View, metered{s.Pairs(), p.meter.add})
	}
	pl, err := p.planFor(ctx, s)
	if err != nil {
		return err
	}
	unlinked := map[record.Ino]bool{}
	for _, op := range pl.ops {
		unlinked[op.Ino] = op.Kind == record.Unlink
	}
	for _, ino := range slices.SortedFunc(maps.Keys(pl.broken), record.Ino.Compare) {
		f, n := Finding{Kind: pl.broken[ino], subject: "inode " + ino.String()}, pl.node(ino)
		noun := map[record.Type]string{record.File: "a file", record.Dir: "a directory", record.Symlink: "a symlink"}[ino.Type()]
		if at, moved := pl.placed[ino]; moved {
			f.Paths = pl.under(ino, pl.path(at), nil)
			f.Repair = "put it at " + string(pl.path(at))
		}
		switch f.Kind {
		case Orphan:
			f.Detail = noun + " has no name in this view, so nothing leads to it"
		case OrphanWrite:
			f.Detail = "a file that this view does not have was written to"
		case Unnamed:
			f.Detail = "a log that the view leaves out has a name for " + noun + " in " + lostFound
			f.Cure = "run `ivy check --fix --hints`"
		case MissingInode:
			f.Detail = noun + " has a name, and no record in this view makes it"
			f.Repair = "write an inode for it"
			for _, place := range n.Places {
				f.Paths = append(f.Paths, pl.path(place.At))
			}
			if unlinked[ino] {
				f.Repair = "remove the name, since nothing else is known of it"
			} else if len(n.Shown) == 0 {
				f.Repair = "make it an empty file, since its bytes are not in this view"
			}
		}
		if f.Cure == "" && f.Kind != MissingInode {
			f.Cure = "run `ivy check --fix --hints`"
			if !p.Hints {
				f.Cure = cureFix + ", with `--hints` to take names from the logs that the view leaves out"
			}
		}
		p.addFixable(f)
	}
	return pl.err
}

// under adds to paths those of an inode that will be at path, and of all in it.
func (pl *plan) under(ino record.Ino, path tree.Path, paths []tree.Path) []tree.Path {
	paths = append(paths, path)
	if ino.Type() != record.Dir || path.Depth() > tree.MaxDepth {
		return paths
	}
	dir, err := pl.state.Derive(path, []fold.Claim{{Node: pl.node(ino)}}, nil)
	if pl.fail(err) {
		return paths
	}
	for name, err := range pl.state.Names(dir) {
		if !pl.fail(err) {
			paths = pl.under(name.Ino, path.Join(name.Name), paths)
		}
	}
	return paths
}

// addFixable adds a finding that takes a record in the fix log.
func (p *pass) addFixable(f Finding) {
	if err := p.lineage.View().CheckWriter(refs.NewLog(p.Identity.Key(), refs.FixLog, p.lineage.ID())); err != nil {
		f.Cure = "have a member who may write " + cureFix
		f.Repair = ""
	} else {
		p.needsFixRecord = true
	}
	p.add(f)
}

// appendFix appends one record to the fix log. It plans anew, since others may have
// written, or fixed, since the check.
func (p *pass) appendFix(ctx context.Context) error {
	tx, err := p.Tree.BeginFix(ctx)
	if err != nil {
		return err
	}
	// That was to learn that this home has not left. A home that has forked moves
	// to a log of its own first, or its copies would fork their fix log too.
	tx.Abort()
	if _, err := p.Tree.Reopen(ctx); err != nil {
		return err
	}
	tx, err = p.Tree.BeginFix(ctx)
	if err != nil {
		return err
	}
	defer tx.Abort()
	pl, err := p.planFor(ctx, tx.Folded())
	if err != nil {
		return err
	}
	emptied := map[record.Ino]bool{}
	for _, op := range pl.ops {
		if err := tx.Apply(op); err != nil {
			return err
		}
		if op.Kind == record.Rename {
			emptied[op.From.Dir] = true
		}
	}
	for _, dir := range slices.SortedFunc(maps.Keys(emptied), record.Ino.Compare) {
		if err := removeEmpty(tx, dir); err != nil {
			return err
		}
	}
	if err := noteForks(tx); err != nil {
		return err
	}
	_, err = tx.Commit("check --fix")
	return err
}

func removeEmpty(tx *tree.Txn, dir record.Ino) error {
	n, err := tx.Folded().Node(dir)
	if err != nil || n.Removed() || len(n.Places) == 0 {
		return err
	}
	if full, err := tx.Folded().HasEntries(dir); full || err != nil {
		return err
	}
	return tx.Apply(record.Op{Kind: record.Unlink, Ino: dir, At: n.LastPlace(), Supersedes: fold.Versions(n.Places), Saw: fold.Versions(n.Facts())})
}
