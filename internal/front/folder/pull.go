package folder

import (
	"errors"
	"io/fs"
	"maps"
	"slices"
	"sync/atomic"
	"syscall"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

const (
	// Files are written, synced and named in batches of this many files or bytes.
	batchFiles = 2048
	batchBytes = 256 << 20
	// Past this many, one sync of the whole disk is quicker than one for each.
	fewSyncs = 16
)

var errLeftovers = errors.New("it was removed from the view, but holds files that are not shared")

// puller changes the disk. A file's bytes are durable before it gets its name, and
// the name before its row: else a power cut would look like the user's doing.
type puller struct {
	*pass
	rows        []kv.Pair
	touched     map[tree.Path]bool   // directories
	opened      map[tree.Path]uint32 // read-only directories, with the modes to put back
	disks       map[uint64]tree.Path // by device
	removed     bool
	unreachable atomic.Bool
	staging     staging
}

func (p *pass) pull(steps []step) (err error) {
	u := &puller{pass: p, touched: map[tree.Path]bool{}, opened: map[tree.Path]uint32{}, disks: map[uint64]tree.Path{}}
	var files []*item
	for _, s := range steps {
		switch it := p.items[s.at]; {
		case it.failed || it.parent.failed:
			it.failed = true
		case s.op == opRefresh:
			u.note(it)
		case s.op == opFetch && !it.shared.isDir():
			files = append(files, it)
		default:
			u.try(it, func(d transfer.Dir) error { return u.apply(d, s) })
		}
	}
	if u.removed {
		p.retries.madeRoom()
	}
	files = slices.DeleteFunc(files, p.holdsBack)
	for len(files) > 0 && err == nil {
		n := 0
		for size := int64(0); n < min(len(files), batchFiles) && size < batchBytes; n++ {
			size += files[n].shared.Content.Size
		}
		err = u.fetch(files[:n])
		files = files[n:]
		// The sync of the next batch can serve both, unless large files put it far off.
		if len(files) > 0 && (n < batchFiles || !isQuickBatch(files)) {
			err = errors.Join(err, u.commit())
		}
	}
	u.restoreModes()
	return errors.Join(err, u.commit())
}

// isQuickBatch reports whether the next batch of files is many, and small.
func isQuickBatch(files []*item) bool {
	var size int64
	for _, it := range files[:min(len(files), batchFiles)] {
		size += it.shared.Content.Size
	}
	return len(files) > fewSyncs && size < batchBytes/4
}

// try runs f in its directory, and skips it if that fails.
func (u *puller) try(it *item, f func(transfer.Dir) error) {
	d, err := u.openWritable(it.path.Dir())
	if err == nil {
		err = f(d)
		d.Close()
	}
	u.settle(it, d, err)
}

// settle deals with the outcome of a change to it in d.
func (u *puller) settle(it *item, d transfer.Dir, err error) {
	if errors.Is(err, fs.ErrExist) {
		err = transfer.ErrChanged
		if u.folding || d.Disk().Folds() {
			err = transfer.ErrClash
		}
	}
	if err != nil {
		u.skip(it, err)
	} else if it.name() == ignore.FileName {
		u.later(it.path.Dir())
	}
}

func (u *puller) openWritable(dir tree.Path) (transfer.Dir, error) {
	const enter = 0o700
	d, err := u.open(dir)
	if err != nil || u.touched[dir] {
		return d, err
	}
	u.noteInnerDisk(d, dir)
	u.touched[dir] = true
	if info, err := d.StatAccess("."); err == nil && info.Mode&enter != enter && d.Chmod(".", info.SharedMode()|enter) == nil {
		u.opened[dir] = info.SharedMode()
	}
	return d, nil
}

func (u *puller) restoreModes() {
	for _, dir := range slices.Backward(slices.Sorted(maps.Keys(u.opened))) {
		if d, err := u.open(dir); err == nil {
			_ = d.Chmod(".", u.opened[dir]) // it worked a moment ago
			d.Close()
		}
	}
}

func (u *puller) apply(d transfer.Dir, s step) error {
	it := u.items[s.at]
	if err := d.CheckFit(it.name(), it.shared.Type); err != nil && (s.op == opRename || s.op == opFetch) {
		return err
	}
	switch s.op {
	case opRemove:
		return u.remove(d, it)
	case opRename:
		return u.rename(u.items[s.from], d, it)
	case opTouch:
		return u.touch(d, it)
	default:
		if err := d.Mkdir(it.name(), it.diskMode()); err != nil {
			return err
		}
		u.later(it.path) // to watch it
		return u.noteDir(d, it)
	}
}

func (u *puller) remove(d transfer.Dir, it *item) (err error) {
	if !it.local.isDir() {
		err = d.RemoveVersion(it.name(), it.info)
	} else {
		err = d.Remove(it.name(), true)
		if errors.Is(err, syscall.ENOTEMPTY) || errors.Is(err, fs.ErrExist) {
			err = errLeftovers
		}
	}
	if err != nil {
		return err
	}
	u.removed = true
	delete(u.opened, it.path)
	delete(u.touched, it.path)
	below, err := u.ledger.under(it.row)
	u.rows = append(append(u.rows, below...), kv.Pair{Key: u.ledger.key(it.parent.dir, it.name())})
	it.local = version{}
	return err
}

func (u *puller) rename(from *item, d transfer.Dir, to *item) error {
	source, err := u.openWritable(from.path.Dir())
	if err != nil {
		return err
	}
	defer source.Close()
	before, _ := source.Stat(from.name()) // if that fails, so does the move
	if err := source.Move(from.name(), d, to.name()); err != nil {
		return err
	}
	if now, err := d.Stat(to.name()); err == nil && from.row.matches(before) {
		from.row.Ctime = now.Ctime // so that the file is not read again
	}
	u.rows = append(u.rows, u.moveRow(u.state, from, to, to.entry)...)
	return nil
}

func (u *puller) touch(d transfer.Dir, it *item) (err error) {
	if it.local.isDir() {
		if err := d.Chmod(it.name(), it.diskMode()); err != nil {
			return err
		}
		if it.local.Mode&0o500 != 0o500 { // it could not be scanned
			u.later(it.path)
		}
		delete(u.opened, it.path)
		delete(u.touched, it.path)
		return u.noteDir(d, it)
	}
	if now, err := d.Stat(it.name()); err != nil || !now.Unchanged(it.info) {
		return transfer.ErrChanged
	}
	if it.shared.Mode != it.wasShared.Mode {
		err = d.Chmod(it.name(), it.diskMode())
	}
	if err == nil && it.shared.Mtime != it.wasShared.Mtime {
		err = d.SetMtime(it.name(), it.shared.Mtime)
	}
	if err == nil {
		it.info, err = d.StatAccess(it.name())
	}
	if err == nil {
		// Setting the time would hide a write that came just before, so the bytes are checked again.
		it.local.Mode, it.local.Mtime, it.info.Racy = it.localVersion().Mode, it.info.Mtime, it.shared.Mtime != it.wasShared.Mtime
		u.note(it)
	}
	return err
}

func (u *puller) noteDir(d transfer.Dir, it *item) (err error) {
	it.info, err = d.Stat(it.name())
	if err == nil {
		it.statDir(&d)
		it.local = it.localVersion()
		u.note(it)
	}
	return err
}

func (u *puller) note(it *item) {
	u.rows = append(u.rows, u.ledger.set(it.parent.dir, it.name(), it.newRow(it.shared)))
}

// noteInnerDisk remembers a directory on each of the disks that are mounted inside the folder.
func (u *puller) noteInnerDisk(d transfer.Dir, dir tree.Path) {
	if info, err := d.Stat("."); err == nil && u.root.Borders(info) {
		if known, ok := u.disks[info.ID.Device]; !ok || dir.Contains(known) {
			u.disks[info.ID.Device] = dir
		}
	}
}

func (u *puller) syncDisks() error {
	err := u.root.SyncDisk()
	for _, dir := range u.disks {
		if d, openErr := u.open(dir); openErr == nil {
			err = errors.Join(err, d.SyncDisk())
			d.Close()
		}
	}
	return err
}

// commit notes what has been done so far.
func (u *puller) commit() (err error) {
	if len(u.touched) > fewSyncs {
		return u.commitAll()
	}
	for dir := range u.touched {
		if d, openErr := u.open(dir); openErr == nil {
			err = errors.Join(err, d.Sync("."))
			d.Close()
		}
	}
	return errors.Join(err, u.applyRows())
}

// commitAll is [puller.commit], with a sync of all that is on the disks.
func (u *puller) commitAll() error { return errors.Join(u.syncDisks(), u.applyRows()) }

func (u *puller) applyRows() error {
	u.ledger.db.Apply(u.rows...)
	u.rows = nil
	return u.ledger.db.Relieve()
}
