package folder

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

// This file fits a folder to its disk, and to the rights of its user.

const setID = 0o6000

var errLoop = errors.New("it is a second way into the folder or the ivy home")

// localVersion returns what the disk has, but for contents. Where the disk keeps no
// modes, the mode never changes.
func (it *item) localVersion() version {
	v := version{Type: it.info.Type}
	switch {
	case v.Type == tree.Symlink:
	case it.info.NoMode && it.row.Local.Type == v.Type:
		v.Mode = it.row.Local.Mode
	default:
		v.Mode = it.info.SharedMode()
	}
	if v.Type == tree.File {
		v.Content.Size, v.Mtime = it.info.Size, it.info.Mtime
	}
	return v
}

// statDir completes the info of a directory with what only opening it tells.
func (it *item) statDir(parent *transfer.Dir) {
	name := it.name()
	if parent.Borders(it.info) {
		d, err := parent.Sub(name)
		if err != nil {
			return // the scan reports that when it gets there
		}
		defer d.Close()
		parent, name = &d, "."
	}
	if info, err := parent.StatAccess(name); err == nil && info.ID == it.info.ID {
		it.info = info
	}
}

// diskMode returns the mode to give the shared version on the disk.
func (it *item) diskMode() uint32 {
	mode := it.shared.Mode
	if it.local.isDir() && it.shared.isDir() { // a bit that passes the local group on
		mode |= it.local.Mode & 0o2000 &^ it.wasShared.Mode
	} else if it.local.Type == it.shared.Type && mode == it.wasShared.Mode { // a local default ACL may have narrowed it
		mode = it.local.Mode&^setID | mode&setID
	}
	// What the folder could not look at, it could neither fill nor put right again.
	switch {
	case os.Geteuid() == 0:
	case it.shared.isDir():
		mode |= 0o500
	case it.name() == ignore.FileName:
		mode |= 0o400
	}
	return mode
}

// awaitsMode reports whether err comes from a mode that the view has changed since.
func (it *item) awaitsMode(err error) bool {
	return errors.Is(err, fs.ErrPermission) && it.parent != nil && !it.localChanged() &&
		it.shared.isDir() && it.shared.Mode != it.wasShared.Mode
}

// shutAsSynced reports whether a file cannot be read only because of the mode that it was
// synced with, and shows no sign of a write.
func (it *item) shutAsSynced(err error) bool {
	was := it.row.Local
	return errors.Is(err, fs.ErrPermission) && was.Type == tree.File && was.Mode&0o400 == 0 && was.Mode == it.info.Mode &&
		it.row.Inode == it.info.Serial() && was.Content.Size == it.info.Size && was.Mtime == it.info.Mtime
}

// ownOutput returns why a path must not be read, if Ivy itself fills it.
func (p *pass) ownOutput(it *item, parent *transfer.Dir) error {
	if len(p.aliases) > 0 && p.aliases[filepath.Join(p.spec.Dir, string(it.path))] {
		return errLoop
	}
	if it.info.Type != tree.Dir {
		return nil
	}
	for above := it.parent; above != nil; above = above.parent {
		if above.info.ID == it.info.ID {
			return errLoop
		}
	}
	if !parent.Borders(it.info) {
		return nil
	}
	d, err := parent.Sub(it.name())
	if err != nil {
		return nil // the scan reports that when it gets there
	}
	defer d.Close()
	if d.Disk().View != "" {
		return transfer.ErrMount
	}
	return nil
}

// checkNotOnMount refuses a folder that would be written into the view which it shows.
func checkNotOnMount(v *home.View, dir string) error {
	for above := tree.Path(dir); above != "/"; above = above.Dir() {
		d, err := transfer.OpenDir(string(above))
		if err != nil {
			continue
		}
		view := d.Disk().View
		d.Close()
		if view == v.Key().Short() {
			return fault.Usage.Errorf("%s is on a mount of the same view", dir)
		}
		break
	}
	return nil
}

// respell gives the names that a disk lists the spelling that the folder knows them by.
// Else a disk that lists all names in lower case would rename them for everyone.
func respell(local *transfer.Dir, onDisk []string, known map[string]*item) {
	if local == nil || !local.Disk().Respells {
		return
	}
	fold, spelling := local.Disk().Fold, map[string]string{}
	for name, it := range known {
		other, rival := known[spelling[fold(name)]]
		first := !rival || !other.row.Local.exists() && name < other.name()
		if it.row.Local.exists() || it.entry.Exists() && first {
			spelling[fold(name)] = name
		}
	}
	for i, name := range onDisk {
		if spelled, ok := spelling[fold(name)]; ok {
			onDisk[i] = spelled
		}
	}
}
