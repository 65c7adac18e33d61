package folder

import (
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// store carries out steps in one record, and then notes them in the ledger.
func (p *pass) store(steps []step) error {
	var dismissed []*item
	var after *tree.State
	denied := p.checkSends()
	writes := slices.DeleteFunc(slices.Clone(steps), func(s step) bool {
		switch it := p.items[s.at]; {
		case s.op == opKeep:
			p.skip(it, errEditedCopy)
		case s.op > opDismiss:
		case denied != nil:
			p.skip(it, denied)
		case s.op == opDismiss:
			dismissed = append(dismissed, it)
		default:
			return false
		}
		return true
	})
	if p.findAppends(writes) && !p.marked { // first, so that a crash cannot have them stored twice
		if err := p.advance(); err != nil {
			return err
		}
	}
	if len(writes) > 0 {
		var err error
		after, err = p.commit(writes)
		if err != nil {
			return err
		}
	}
	var rows []kv.Pair
	for _, s := range steps {
		noted, err := p.noteStored(after, s)
		if err != nil {
			return err
		}
		rows = append(rows, noted...)
	}
	p.changed = p.changed || len(rows) > 0
	p.ledger.db.Apply(rows...)
	return errors.Join(p.ledger.db.Relieve(), p.dismiss(dismissed))
}

// commit makes one record of steps, and returns the state after it.
func (p *pass) commit(steps []step) (*tree.State, error) {
	type outcome struct {
		failed bool
		made   tree.Entry
	}
	before := make([]outcome, len(steps))
	for i, s := range steps {
		before[i] = outcome{p.items[s.at].failed, p.items[s.at].made}
	}
	var last *tree.Txn
	var refused map[*item]error
	_, err := p.change.Commit(p.ctx, func(tx *tree.Txn) (err error) {
		for i, s := range steps { // what a dropped transaction did must not count
			p.items[s.at].failed, p.items[s.at].made = before[i].failed, before[i].made
		}
		last = tx
		refused, err = p.writeAll(tx, steps)
		return err
	})
	if err != nil {
		return nil, err
	}
	for it, err := range refused {
		p.skip(it, err)
	}
	p.stored = last.Folded().NewFinder()
	return last.State, nil
}

// writeAll returns the items that the view refused, with the reasons.
func (p *pass) writeAll(tx *tree.Txn, steps []step) (refused map[*item]error, err error) {
	refused = map[*item]error{}
	written := map[tree.Ino]bool{}
	for _, s := range steps {
		it := p.items[s.at]
		switch {
		case it.failed || it.parent.failed:
			it.failed = true
			continue
		case s.op == opWrite && written[it.wasIno]:
			// Two names of one file were edited. In one record, the second would hide the first.
			it.failed = true
			refused[it] = transfer.ErrChanged
			continue
		case s.op == opWrite:
			written[it.wasIno] = true
		}
		err := p.write(tx, s)
		if refusesOnly(s, err) {
			it.failed = true
			refused[it] = err
		} else if err != nil {
			return nil, err
		}
	}
	return refused, p.checkMarker() // a folder that is being deleted whole has lost that by now
}

// refusesOnly reports whether err concerns this step alone, so that the others can go on.
func refusesOnly(s step, err error) bool {
	switch fault.KindOf(err) {
	case fault.Usage, fault.Precondition:
		return true
	case fault.Unreachable, fault.Missing:
		// A move may revive a removed version that nobody holds. The disk's copy is stored instead.
		return s.op == opMove
	default:
		return false
	}
}

// seen returns the entry that it was last synced with.
func (p *pass) seen(tx *tree.Txn, it *item) (tree.Entry, error) {
	return tx.Folded().Thaw(p.sharedPath(it.path), it.row.Seen)
}

// holder returns the directory for a new name. If that was removed meanwhile, the
// name brings it back as a conflict.
func (p *pass) holder(tx *tree.Txn, dir *item) (tree.Entry, error) {
	switch {
	case dir.made.IsDir():
		return dir.made, nil
	case dir.entry.IsDir():
		return dir.entry, nil
	case len(dir.row.Seen) == 0: // it was made by work that a derived view leaves out
		return tx.MkdirAll(p.sharedPath(dir.path))
	}
	return p.seen(tx, dir)
}

func (p *pass) write(tx *tree.Txn, s step) (err error) {
	it := p.items[s.at]
	var old, dir tree.Entry
	if it.outdated {
		s.op = opCreate
	}
	switch s.op {
	case opCreate:
	case opMove:
		old, err = p.seen(tx, p.items[s.from])
	default:
		old, err = p.seen(tx, it)
	}
	if err == nil && (s.op == opCreate || s.op == opMove) {
		dir, err = p.holder(tx, it.parent)
	}
	if err != nil {
		return err
	}
	var attrs tree.Attrs
	if s.op == opCreate || it.local.Mode != it.wasLocal.Mode {
		attrs.Mode = &it.local.Mode
	}
	if it.local.Type == tree.File && (s.op != opSetAttrs || it.local.Mtime != it.wasLocal.Mtime) {
		attrs.Mtime = time.Unix(0, it.local.Mtime)
	}
	n := tree.New{Dir: dir, Name: it.name(), Attrs: attrs, Beside: true}
	switch {
	case s.op == opMove:
		err = tx.Move(old, dir, it.name())
	case s.op == opUnlink && it.hasCopy:
		err = tx.Displace(old) // the side in the copy takes the name
	case s.op == opUnlink:
		err = tx.Unlink(old)
	case s.op == opWrite && it.added != nil:
		it.made, err = appendTo(tx, it, attrs)
	case s.op == opWrite:
		it.made, err = tx.Write(old, it.local.Content, attrs)
	case s.op == opSetAttrs:
		it.made, err = tx.SetAttrs(old, attrs)
	case it.local.isDir():
		it.made, err = tx.Mkdir(n)
	case it.local.Type == tree.Symlink:
		it.made, err = tx.Symlink(n, it.local.Target)
	default:
		it.made, err = tx.Create(n, it.local.Content)
	}
	return err
}

// noteStored returns what a step changes in the ledger.
func (p *pass) noteStored(after *tree.State, s step) (rows []kv.Pair, err error) {
	it := p.items[s.at]
	if it.failed || it.parent.failed || s.op == opDismiss {
		return nil, nil
	}
	if s.op == opMove {
		now, err := p.movedEntry(after, p.items[s.from], it)
		return p.moveRow(after, p.items[s.from], it, now), err
	}
	if !it.local.isDir() || s.op == opForget || s.op == opUnlink {
		rows, err = p.ledger.under(it.row)
	}
	if s.op == opForget || s.op == opUnlink || err != nil {
		return append(rows, kv.Pair{Key: p.ledger.key(it.parent.dir, it.name())}), err
	}
	rows = append(rows, p.noteDisk(it)...)
	// Shared is what the disk has, so that any difference is pulled next.
	r := it.newRow(it.local)
	if s.op == opAdopt {
		return append(rows, p.ledger.set(it.parent.dir, it.name(), r)), nil
	}
	r.Seen = nil
	r.Ino = tree.Ino{}
	r.CopyOf = ""
	e, err := p.outcome(after, it)
	if err == nil && !e.Exists() && s.op == opWrite && !it.outdated {
		e, err = p.ownVersion(after, it)
	}
	if e.Exists() {
		r.Seen = fold.Freeze(e)
		r.Ino = e.Ino
		r.Conflict = e.Conflict
	} else if s.op == opSetAttrs { // the bytes on the disk still come from the old entry
		r.Seen, r.Ino = it.row.Seen, it.row.Ino
	}
	return append(rows, p.ledger.set(it.parent.dir, it.name(), r)), err
}

// outcome returns the entry that shows what was stored, if one does.
func (p *pass) outcome(after *tree.State, it *item) (tree.Entry, error) {
	found, err := p.stored.Find(it.made.Ino)
	if i := slices.IndexFunc(found, func(e tree.Entry) bool { return e.Path == it.made.Path }); i > 0 {
		found = found[i:]
	}
	if err != nil || len(found) == 0 {
		return tree.Entry{}, err
	}
	if now, err := p.sharedVersion(after, found[0]); err != nil || !now.sameBytes(it.local) {
		return tree.Entry{}, nil // what cannot be read now is reported by the next scan
	}
	return found[0], nil
}

// newRow says that the disk, as it.info has it, stands for this shared version.
func (it *item) newRow(shared version) row {
	return row{
		Local: it.local, Shared: shared, Inode: it.info.Serial(), Ctime: it.info.Ctime, Racy: it.info.Racy, Dir: it.dir,
		Seen: fold.Freeze(it.entry), Ino: it.entry.Ino, Conflict: it.entry.Conflict, CopyOf: it.copyOf,
	}
}

func (p *pass) moveRow(s *tree.State, from, to *item, now tree.Entry) []kv.Pair {
	r := from.row
	r.Seen = reseat(s, r.Seen, now)
	return []kv.Pair{{Key: p.ledger.key(from.parent.dir, from.name())}, p.ledger.set(to.parent.dir, to.name(), r)}
}
