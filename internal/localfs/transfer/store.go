package transfer

import "example.org/ivy/tree"

// store reads the files that the scan found new or changed.
func (sc *scanner) store(d Dir, it *item) {
	if !it.unread {
		return
	}
	var err error
	if it.Type == tree.Dir {
		err = sc.storeDir(d, it)
	} else {
		err = sc.storeFile(d, it)
	}
	switch {
	case err == nil:
		it.unread = false
	case IsLocal(err):
		sc.skipItem(d, it, err)
	default:
		sc.fail(err)
	}
}

func (sc *scanner) storeDir(parent Dir, it *item) error {
	d, err := parent.Sub(it.name)
	if err != nil {
		return localError{err}
	}
	defer d.Close()
	if err := sc.shelf.take(it); err != nil {
		return err
	}
	defer sc.shelf.put(it)
	sc.each(len(it.children), func(i int) { sc.store(d, &it.children[i]) })
	if sc.DryRun || sc.stopped() {
		return nil
	}
	sc.remember(d.Path, it.children)
	_ = sc.Vault.Store().Index().Relieve() // a failed flush keeps its writes
	return nil
}

func (sc *scanner) storeFile(d Dir, it *item) (err error) {
	previous := it.content
	if sc.DryRun {
		it.content, err = sc.guess(sc.ctx, d, it, previous)
		return err
	}
	group := it.linked()
	if group != nil {
		group.mu.Lock()
		defer group.mu.Unlock()
		if group.first != nil {
			it.content, it.Info = group.first.content, group.first.Info
			return nil
		}
	}
	sc.Vault.Learn(previous)
	scanned := it.ID
	it.content, it.Info, err = sc.StoreFile(sc.ctx, d, it.name)
	it.stored = err == nil
	if err == nil && !it.content.Same(previous) && Supplies(sc.ctx, sc.Vault, it.content, previous) {
		it.stored = false
		it.content = previous // so that the stat cache vouches for what the view has
	}
	if err != nil || group == nil {
		return err
	}
	if it.ID == scanned {
		group.first = new(*it)
	} else {
		it.extra = nil // another file has taken the name
	}
	return nil
}
