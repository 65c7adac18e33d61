package transfer

import "golang.org/x/sys/unix"

// openStash makes a directory from which files with several names are linked,
// since the directories that hold their first names may be renamed or closed.
func (x *extractor) openStash(top Dir) (remove func()) {
	if len(x.groups.of) == 0 || top.disk.NoHardLinks {
		return func() {}
	}
	name := tempName()
	d, err := top.mkdir(name)
	if err != nil {
		return func() {}
	}
	x.stash = &d
	return func() {
		d.Close()
		_ = removeAll(top, name)
	}
}

// createOrLink makes a copy where the disk refuses a link.
func (x *extractor) createOrLink(d Dir, name string, it *item, old *unix.Stat_t) error {
	group := it.linked()
	if group == nil || group.count < 2 || x.stash == nil {
		return x.create(x.ctx, d, name, it, old)
	}
	group.mu.Lock()
	defer group.mu.Unlock()
	if group.stash != "" && unix.Linkat(x.stash.fd, group.stash, d.fd, name, 0) == nil {
		x.progress().Add(it.Size)
		return nil
	}
	if err := x.create(x.ctx, d, name, it, old); err != nil {
		return err
	}
	if stash := tempName(); unix.Linkat(d.fd, name, x.stash.fd, stash, 0) == nil {
		group.stash = stash
	}
	return nil
}
