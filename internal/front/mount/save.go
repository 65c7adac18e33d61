package mount

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Many editors save by moving a file aside and putting a new one under its name. Other
// members' edits follow the old file, into a backup or out of sight. Each step is recorded
// as it comes, since only the last tells a save from a rename. One more record then makes
// it what a rename onto the name would have been: see [aside.displace].

const (
	// saveWindow is the time in which the name must be filled, and the old file removed.
	saveWindow = 2 * time.Second
	// saveMemory is how long a step that began in time may take.
	saveMemory = time.Minute
)

var (
	backupSuffixes = []string{"~", ".bak", ".old", ".orig"}
	// rotationSuffix is what logrotate adds. It removes that file at once if it compresses.
	rotationSuffix = regexp.MustCompile(`^(\.[01]|-[0-9]{8}([0-9]{2})?)$`)
)

func isBackup(name string) bool {
	return slices.ContainsFunc(backupSuffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

// mayBeSave is false for a log that is rotated, and for a temporary file that is moved
// into place, as index.lock is to index.
func mayBeSave(from, to string) bool {
	if suffix, longer := strings.CutPrefix(to, from); longer {
		return !rotationSuffix.MatchString(suffix)
	}
	return !strings.HasPrefix(strings.TrimPrefix(from, "."), to)
}

// aside is a file that has just left its name, or been linked to a backup's.
type aside struct {
	before   tree.Entry
	log      refs.Log // that this mount writes
	from, to place
	until    time.Time
	// What has happened in time: to the name, and to the file.
	filled, removed bool
}

// asides are the saves that may be under way. They are guarded by fs.mu.
type asides struct {
	byName map[tree.Slot]*aside
	byFile map[tree.Ino]*aside
}

func (p place) slot() tree.Slot { return tree.Slot{Dir: p.dir.ino, Name: p.name} }

func (all asides) forget(a *aside) {
	if all.byName[a.from.slot()] == a {
		delete(all.byName, a.from.slot())
	}
	if all.byFile[a.before.Ino] == a {
		delete(all.byFile, a.before.Ino)
	}
}

// movedIn describes e, to which tx has just given the name to. It is nil for what no
// editor would have saved, and for a file whose other names keep it in use.
func movedIn(tx *tree.Txn, e tree.Entry, from, to place) *aside {
	if e.Type != tree.File || e.Nlink != 1 {
		return nil
	}
	n, err := tx.Folded().Node(e.Ino)
	if err != nil {
		return nil
	}
	i := slices.IndexFunc(n.Places, func(p fold.Place) bool { return p.Record.IsZero() })
	if i < 0 {
		return nil
	}
	return &aside{before: e, log: n.Places[i].Log, from: from, to: to}
}

// noteAside remembers a, which may be nil. It needs fs.mu.
func (fs *fileSystem) noteAside(a *aside) {
	if a == nil {
		return
	}
	all := fs.asides
	if first := all.byFile[a.before.Ino]; first != nil {
		// It is on its way from f to f~, through another name.
		if strings.HasPrefix(a.to.name, first.from.name) && !strings.HasPrefix(a.to.name, a.from.name) && a.to != first.from {
			first.to = a.to
			return
		}
		all.forget(first)
	}
	delete(all.byName, a.from.slot())
	if !mayBeSave(a.from.name, a.to.name) {
		return
	}
	a.until = time.Now().Add(saveWindow)
	all.byName[a.from.slot()] = a
	all.byFile[a.before.Ino] = a
	time.AfterFunc(saveMemory, func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		all.forget(a)
	})
}

// noteFilled says that a call which began then has put a file at p.
func (fs *fileSystem) noteFilled(ctx context.Context, began time.Time, p place, held ...*inode) {
	fs.mu.Lock()
	a := fs.asides.byName[p.slot()]
	if a != nil && began.Before(a.until) {
		a.filled = true
	}
	fs.mu.Unlock()
	fs.finishSave(ctx, a, append(held, p.dir))
}

// noteRemoved says that a call which began then has unlinked ino at p.
func (fs *fileSystem) noteRemoved(ctx context.Context, began time.Time, p place, ino tree.Ino) {
	fs.mu.Lock()
	a := fs.asides.byFile[ino]
	if a != nil && a.to.slot() == p.slot() {
		a.removed = true
		if !began.Before(a.until) && !isBackup(p.name) {
			fs.asides.forget(a)
		}
	}
	fs.mu.Unlock()
	fs.finishSave(ctx, a, []*inode{p.dir})
}

// resumeSave finishes a save that may have waited for ino to be closed or renamed.
func (fs *fileSystem) resumeSave(ctx context.Context, ino tree.Ino, held ...*inode) {
	fs.mu.Lock()
	a := fs.asides.byFile[ino]
	fs.mu.Unlock()
	fs.finishSave(ctx, a, held)
}

// takeSave reports whether a has turned out to be a save, and if so forgets it. A backup
// that is open for writing has to wait, since its writes would bring the old file back.
func (fs *fileSystem) takeSave(a *aside) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.asides.byFile[a.before.Ino] != a || !a.filled || !a.removed && !isBackup(a.to.name) {
		return false
	}
	if n := fs.top.inodes[a.before.Ino]; n != nil && !a.removed {
		if n.file != nil && n.file.writers > 0 {
			return false
		}
		n.copied = true
	}
	fs.asides.forget(a)
	return true
}

// finishSave records a save, if a is one by now. The call that led here has succeeded
// either way, and the kernel has locked the inodes in held for it.
func (fs *fileSystem) finishSave(ctx context.Context, a *aside, held []*inode) {
	if a == nil || !fs.takeSave(a) {
		return
	}
	fs.switching.RLock()
	// The kernel has not asked for this change, so it hears of it as of a stranger's.
	change := fs.view().NewChange(home.WriteOptions{By: "save on " + fs.by, Delegate: fs.delegates()})
	err := fs.record(ctx, change, func(tx *tree.Txn) error { return a.displace(ctx, tx) })
	change.Close()
	fs.switching.RUnlock()
	if err == nil {
		err = fs.deliver(ctx, false, held...)
	}
	if err != nil && ctx.Err() == nil {
		fs.log.Warn("a save stays a rename", "path", a.before.Path, "error", err)
	}
}
