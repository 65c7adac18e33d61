package folder

import (
	"bytes"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// describe fills in the local and the shared version.
func (p *pass) describe(it *item, parent *transfer.Dir) (err error) {
	if it.info.Type == tree.Dir {
		it.statDir(parent)
	}
	r, info := &it.row, it.info
	it.inode, it.local = info.Serial(), it.localVersion()
	switch info.Type {
	case tree.Symlink:
		it.local.Target, err = parent.Readlink(it.name())
	case tree.File:
		it.unread = !r.matches(info)
		if !it.unread {
			it.local = r.Local
		}
	}
	it.statChanged = it.unread || it.inode != r.Inode
	if it.copy || err != nil {
		return err
	}
	it.ino = it.entry.Ino
	it.registersChanged = !bytes.Equal(fold.Freeze(it.entry), r.Seen) || it.entry.Conflict != r.Conflict
	it.shared, err = p.sharedVersion(p.state, it.entry)
	return err
}

func (p *pass) sharedVersion(s *tree.State, e tree.Entry) (v version, err error) {
	v.Type, v.Target = e.Type, e.Target
	if e.Exists() && e.Type != tree.Symlink {
		v.Mode = fold.SafeMode(e, p.view.Home.Key())
	}
	if e.Type == tree.File {
		v.Mtime = e.Mtime.UnixNano()
		v.Content, err = s.Folded().Identity(p.ctx, e)
	}
	return v, err
}
