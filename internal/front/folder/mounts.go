package folder

import (
	"errors"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

const keyDisk = "Fm" // + folder + directory: the disk that was mounted there when it was synced

var (
	errUnmounted = errors.New("the disk that was mounted here is gone; mount it again, or run `ivy folder resume DIR` to fill the directory from the view")
	errCovered   = errors.New("another disk is mounted over its files; unmount it, or run `ivy folder resume DIR` to merge it with the view")
)

func (p *pass) diskKey(dir dirID) string {
	return ledger{prefix: keyDisk + p.spec.ID.String()}.key(dir, "")
}

// checkDisk fails for a directory that is not on the disk on which it was synced. What it
// lacks was then not deleted, and what differs was not edited.
func (p *pass) checkDisk(it *item, parent *transfer.Dir) (err error) {
	it.mount = it.parent.mount
	if it.info.Type == tree.Dir {
		if err := p.findDisk(it, parent); err != nil {
			return err
		}
	}
	if !it.wasLocal.isDir() {
		return nil
	}
	was, err := p.ledger.db.Get(p.diskKey(it.dir))
	switch {
	case err != nil || len(was) == 0 && it.disk == "":
		return err
	case it.disk == "":
		return errUnmounted
	case transfer.DiskID(was) == it.disk:
		return nil
	}
	// With no disk on record, the same directory is one that the first release synced.
	if len(was) > 0 || it.info.ID.Inode != it.wasInode {
		if err := p.checkEntries(it, parent, len(was) > 0); err != nil {
			return err
		}
	}
	p.ledger.db.Apply(p.noteDisk(it)...)
	return nil
}

func (p *pass) findDisk(it *item, parent *transfer.Dir) (err error) {
	it.mount, err = parent.MountOf(it.name())
	if err != nil || it.mount == it.parent.mount {
		return err
	}
	p.mounts[it.path] = it.mount
	d, err := parent.Sub(it.name())
	if err != nil {
		return err
	}
	defer d.Close()
	it.disk, err = d.DiskID()
	return err
}

// checkEntries accepts a disk that hides nothing, or one that is back under a new identity.
// That is known by its having every name that the directory had.
func (p *pass) checkEntries(it *item, parent *transfer.Dir, hadDisk bool) error {
	d, err := parent.Sub(it.name())
	if err != nil {
		return err
	}
	defer d.Close()
	var verdict error
	err = p.ledger.list(it.dir, func(name string, _ row) {
		if _, err := d.Stat(name); err != nil || !hadDisk {
			verdict = errCovered
		}
	})
	return errors.Join(err, verdict)
}

func (p *pass) noteDisk(it *item) []kv.Pair {
	if it.disk == "" {
		return nil
	}
	return []kv.Pair{{Key: p.diskKey(it.dir), Value: []byte(it.disk)}}
}

// checkMount fails if a disk has come or gone at an open directory since the scan.
func (p *pass) checkMount(d transfer.Dir, path tree.Path) error {
	want, ok := p.mounts[path]
	for !ok {
		path = path.Dir()
		want, ok = p.mounts[path]
	}
	now, err := d.MountOf(".")
	if err == nil && now != want {
		return transfer.ErrChanged
	}
	return err
}

// awaitsDisk reports whether a part of the folder has paused for its disk.
func (f *Folder) awaitsDisk() bool {
	for _, skip := range f.Status().Skipped {
		if errors.Is(skip.Err, errUnmounted) || errors.Is(skip.Err, errCovered) {
			return true
		}
	}
	return false
}
