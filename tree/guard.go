package tree

import (
	"context"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
)

// fetch is asked for a block that the transaction cannot read.
func (tx *Txn) fetch(id objects.ID) error {
	switch {
	case tx.Guard != nil:
		return tx.Guard.Miss(id)
	case tx.tree.opts.Fetch != nil:
		return tx.tree.opts.Fetch(id)
	}
	return nil
}

// Content is [State.Content], with the changes of this transaction.
func (tx *Txn) Content(ctx context.Context, e Entry) (objects.Content, error) {
	c, err := tx.State.Content(ctx, e)
	if err == nil {
		tx.lastRead = readContent{e, c}
	}
	return c, err
}

// readContent is a file that a transaction has looked into, perhaps to copy from it.
type readContent struct {
	entry   Entry
	content objects.Content
}

// admit lets the options and the guard refuse the content that op would bring to light.
func (tx *Txn) admit(op *record.Op) error {
	if admit := tx.tree.opts.Admit; admit != nil && op.Content != nil {
		if err := admit(*op.Content); err != nil {
			return err
		}
	}
	if tx.Guard == nil {
		return nil
	}
	tx.Guard.Note(op)
	switch {
	case op.Content != nil:
		return tx.Guard.Admit(*op.Content, func() []objects.Content { return tx.basesOf(op) })
	case (op.Kind == record.Link || op.Kind == record.Rename) && op.Ino.Type() == File:
		return tx.admitRevived(op.Ino)
	}
	return nil
}

// admitRevived deals with a removed file that gets a name again, and so its old bytes.
func (tx *Txn) admitRevived(ino Ino) error {
	n, err := tx.folded.Node(ino)
	if err != nil || len(n.Shown) > 0 {
		return err
	}
	for _, body := range n.Bodies {
		if body.Record.IsZero() { // this transaction wrote it
			continue
		}
		if tx.folded.Source.Purged.Hides(body.Stamp) {
			return fold.ErrPurged
		}
		if err := tx.Guard.Admit(body.Content, func() []objects.Content { return nil }); err != nil {
			return err
		}
	}
	return nil
}

// basesOf returns the contents that a write may take pieces from without bringing
// anything back from the past: those that show now, and those that it changes. What
// cannot be read is no base.
func (tx *Txn) basesOf(op *record.Op) (bases []objects.Content) {
	for _, body := range tx.shownBodies(op.Ino) {
		bases = append(bases, body.Content)
	}
	for _, version := range op.Supersedes {
		old, _, _ := tx.folded.Op(version)
		if old != nil && old.Content != nil && *old.Content != *op.Content {
			bases = append(bases, *old.Content)
		}
	}
	read := tx.lastRead
	if slices.ContainsFunc(tx.shownBodies(read.entry.Ino), fold.BasisOf(read.entry).Has) {
		bases = append(bases, read.content)
	}
	return bases
}

func (tx *Txn) shownBodies(ino Ino) []fold.Body {
	n, err := tx.folded.Node(ino)
	if err != nil || len(n.Shown) == 0 {
		return nil
	}
	return n.Bodies
}
