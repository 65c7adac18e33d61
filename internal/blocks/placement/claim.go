package placement

import (
	"context"
	"iter"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Storage nodes keep a block for as long as some manifest names it, and each member's gc
// releases its own manifests by what that member has seen. So a writer cannot lean on
// another member's manifest for the bytes that it brings in: that one may be released, or
// be about to be. It signs for them itself, which moves no data if the nodes have them.

// ownOps yields the operations of this member's records among records.
func (v *view) ownOps(r *rules, records []refs.Tip) iter.Seq2[*record.Op, error] {
	return func(yield func(*record.Op, error) bool) {
		for _, tip := range records {
			if tip.Log.Member != v.s.self {
				continue
			}
			rec, err := r.records.Get(tip.Record)
			if err != nil || r.records.Verify(rec) != nil {
				continue // it is placed unread
			}
			for op, err := range r.records.Ops(rec) {
				if !yield(op, err) || err != nil {
					return
				}
			}
		}
	}
}

// broughtIn returns the blocks that this member's records added to their files, with the
// terms that each needs.
func (v *view) broughtIn(r *rules, records []refs.Tip) (map[objects.ID]storagenode.Terms, error) {
	added := map[objects.ID]storagenode.Terms{}
	for op, err := range v.ownOps(r, records) {
		if err != nil {
			return nil, err
		}
		contents, bases := r.shownBy(op)
		for _, c := range contents {
			terms, _ := r.of(op.Ino)
			for _, piece := range blocks.Unshared(r.records.Vault(), c, bases) {
				added[piece.Block] = added[piece.Block].And(terms)
			}
		}
	}
	return added, nil
}

// shownBy returns the contents that an operation makes current, and those that it changed
// in part. An operation that names a removed file again has no content of its own.
func (r *rules) shownBy(op *record.Op) (contents, bases []objects.Content) {
	folded := r.state.Folded()
	if op.Content != nil {
		for _, version := range op.Supersedes {
			if old, _, _ := folded.Op(version); old != nil && old.Content != nil && *old.Content != *op.Content {
				bases = append(bases, *old.Content)
			}
		}
		return []objects.Content{*op.Content}, bases
	}
	revives := slices.ContainsFunc(op.Supersedes, func(version record.Version) bool {
		old, _, _ := folded.Op(version)
		return old != nil && old.Kind == record.Unlink
	})
	if !revives || op.Kind == record.Unlink {
		return nil, nil
	}
	if n, err := folded.Node(op.Ino); err == nil {
		for _, body := range n.Bodies {
			contents = append(contents, body.Content)
		}
	}
	return contents, nil
}

// claim has this member's manifests name what its records brought in, where so far only
// other members' do. What the nodes turn out not to have is added to w, to be sent.
func (v *view) claim(ctx context.Context, r *rules, records []refs.Tip, w *uploads) error {
	added, err := v.broughtIn(r, records)
	if err != nil {
		return err
	}
	var absent []objects.ID
	for id := range added {
		if v.s.Keeper.Lacks(id) {
			absent = append(absent, id)
		}
	}
	v.s.Storage.Locate(ctx, v.Lineage, v.s.Storage.Unlisted(v.ID(), absent), 1, 0)
	unsigned := func(id objects.ID) bool {
		_, wanted := added[id]
		return wanted && !v.s.Storage.Signed(v.ID(), id)
	}
	var ids []objects.ID
	for id := range added {
		if unsigned(id) {
			ids = append(ids, id)
		}
	}
	for _, m := range v.s.Storage.Naming(v.ID(), ids) {
		failure := v.regroup(ctx, m, false, func(e storagenode.Entry) (storagenode.Terms, bool) { return added[e.ID], unsigned(e.ID) })
		if failure == nil {
			continue
		}
		for _, e := range m.Blocks {
			if unsigned(e.ID) {
				w.add(e.ID, added[e.ID])
				w.resend[e.ID] = true
			}
		}
	}
	return ctx.Err()
}

// fetchUnplaced gets back what this member wrote and gave up before any manifest named it,
// if the present still has it. Other members take a published head to mean that its writer
// has placed the data, so nobody else would. The promise keeps it until it is sent.
func (v *view) fetchUnplaced(ctx context.Context, r *rules, records []refs.Tip, promise *residency.Promise) error {
	var absent []objects.Content
	var tops []objects.ID
	for op, err := range v.ownOps(r, records) {
		if err != nil {
			return err
		}
		if c := op.Content; c != nil && !c.Block.IsZero() && v.s.Keeper.Lacks(c.Block) && r.shows(op.Ino, *c) {
			absent = append(absent, *c)
			tops = append(tops, c.Block)
		}
	}
	if len(absent) == 0 {
		return nil
	}
	t, err := v.s.Tree(v.Lineage)
	if err != nil {
		return err
	}
	v.s.Storage.Locate(ctx, v.Lineage, v.s.Storage.Unlisted(v.ID(), tops), 1, 0)
	unlisted := blocks.SetOf(v.s.Storage.Unlisted(v.ID(), tops))
	absent = slices.DeleteFunc(absent, func(c objects.Content) bool { return !unlisted[c.Block] })
	fetcher := v.s.Fetch.Fetcher(t, 0)
	get := fetcher.Patient()
	return fetcher.Batches(ctx, absent, func(ids []objects.ID, _ int64) error {
		for _, id := range ids {
			promise.Keep(id, 0)
		}
		return get(ctx, ids)
	})
}

// shows reports whether a file has a name, and a content among its newest.
func (r *rules) shows(ino tree.Ino, c objects.Content) bool {
	n, err := r.state.Folded().Node(ino)
	return err == nil && len(n.Shown) > 0 && slices.ContainsFunc(n.Bodies, func(b fold.Body) bool { return b.Content == c })
}

// addPresent adds the files of the present to w. It is for when another member has
// released a manifest, on which this home may have leaned for changes that it placed.
func (w *uploads) addPresent(ctx context.Context, r *rules) error {
	root, err := r.state.Root()
	if err != nil {
		return err
	}
	w.prune = false
	for e, err := range blocks.Files(r.state, root) {
		if err != nil {
			return err
		}
		terms, _ := r.of(e.Ino)
		for _, c := range blocks.ContentsOf(e) {
			w.addContent(c.Block, c.Level, terms)
		}
	}
	return ctx.Err()
}
