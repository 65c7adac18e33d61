package placement

import (
	"context"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// uploads is the blocks that are to be placed, each after those that it links to.
type uploads struct {
	view      *view
	order     []objects.ID
	terms     map[objects.ID]storagenode.Terms
	structure map[objects.ID]bool
	bulk      map[objects.ID]int64 // the size of the file that a block came with
	resend    blocks.Set           // to be sent unless this member has signed for them
	moved     bool                 // a file got another path, and so perhaps another policy

	unread []objects.ID // lists that could not be read, whose pieces are therefore left out

	every bool // also versions that were soon replaced, but none that is pruned
	lazy  bool
	prune bool           // what is covered needs no look inside
	vault *objects.Vault // for lists; it may fetch
}

func (v *view) newUploads(r *rules) *uploads {
	return &uploads{
		view: v, terms: map[objects.ID]storagenode.Terms{}, structure: map[objects.ID]bool{}, bulk: map[objects.ID]int64{},
		resend: blocks.Set{}, lazy: v.s.Net.Lazy(v.Lineage), vault: r.records.Vault(),
	}
}

func (w *uploads) add(id objects.ID, t storagenode.Terms) {
	old, seen := w.terms[id]
	w.terms[id] = old.And(t)
	if !seen {
		w.order = append(w.order, id)
	}
}

const unknownLevel = 64

func (w *uploads) addContent(id objects.ID, level uint8, t storagenode.Terms) {
	s := w.view.s
	if old, seen := w.terms[id]; id.IsZero() || (seen && old.Satisfies(t)) {
		return
	}
	if w.prune && s.Storage.Covered(w.view.View(), id, t) {
		return
	}
	if !w.lazy && s.Store.Priority(id) == objects.Lent { // it was held for others before the home joined
		if b, err := s.Store.Get(id); err == nil {
			_ = s.Store.Put(b) // else it stays lent
		}
	}
	if level > 0 {
		if b, err := w.vault.Block(id); err == nil {
			for _, l := range b.Links() {
				w.addContent(l.ID, level-1, t)
			}
		} else { // another holder has to place it
			w.unread = append(w.unread, id)
		}
	}
	w.add(id, t)
}

// addRecords leaves out a version that was replaced sooner than its policy's limit
// on lost work.
func (w *uploads) addRecords(ctx context.Context, r *rules, records []refs.Tip) error {
	type write struct {
		record.Version
		ino     tree.Ino
		content objects.Content
		time    int64
	}
	var writes []write
	replaced := map[record.Version]int64{}
	for _, tip := range records {
		if err := ctx.Err(); err != nil {
			return err
		}
		roots, err := w.addStructure(tip, r.logs)
		if err != nil {
			return err
		}
		rec, err := r.records.Get(tip.Record)
		if err != nil || r.records.Verify(rec) != nil { // a newer version may know what it means
			for _, id := range roots {
				w.addContent(id, unknownLevel, r.logs)
			}
			continue
		}
		at := record.Version{Record: tip.Record}
		for op, err := range r.records.Ops(rec) {
			if err != nil {
				return err
			}
			w.moved = w.moved || op.Kind == record.Rename || op.Kind == record.Link && op.Link != 0
			if op.Content != nil {
				writes = append(writes, write{at, op.Ino, *op.Content, rec.Time})
				for _, old := range op.Supersedes {
					replaced[old.In(tip.Record)] = rec.Time
				}
			}
			at.Op++
		}
	}
	for _, each := range writes {
		terms, within := r.of(each.ino)
		at, ok := replaced[each.Version]
		wanted := !ok || at < each.time || at-each.time >= int64(within)
		if w.every {
			keeper, top := w.view.s.Keeper, each.content.Block
			wanted = !keeper.Gone(top) || r.shows(each.ino, each.content)
		}
		if wanted {
			first := len(w.order)
			w.addContent(each.content.Block, each.content.Level, terms)
			for _, id := range w.order[first:] {
				w.bulk[id] = each.content.Size
			}
		}
	}
	return ctx.Err()
}

func (w *uploads) addStructure(tip refs.Tip, t storagenode.Terms) (content []objects.ID, err error) {
	ids, content, err := blocks.StructureOf(tip, w.view.s.Store.Get)
	for _, id := range slices.Backward(ids) {
		w.add(id, t)
		w.structure[id] = true
	}
	return content, err
}

// Blocks returns the chunks and lists of a content. It fetches only lists.
func (s *Service) Blocks(ctx context.Context, t *tree.Tree, c objects.Content) ([]objects.ID, error) {
	var ids []objects.ID
	seen := map[objects.ID]bool{{}: true}
	var walk func(objects.ID, uint8) error
	walk = func(id objects.ID, level uint8) error {
		if seen[id] {
			return nil
		}
		ids = append(ids, id)
		seen[id] = true
		if level == 0 {
			return nil
		}
		b, err := t.Vault().Block(id)
		if err != nil {
			return err
		}
		for _, l := range b.Links() {
			if err := walk(l.ID, level-1); err != nil {
				return err
			}
		}
		return ctx.Err()
	}
	err := walk(c.Block, c.Level)
	return ids, err
}
