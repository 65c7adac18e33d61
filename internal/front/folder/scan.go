package folder

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

var (
	errReserved = errors.New("the name .ivy is reserved in the root of a folder")
	errTempName = errors.New("its name is that of a temporary file")
	errTooDeep  = errors.New("it is nested too deeply")
)

// item is a path with all three of its states.
type item struct {
	facts
	parent *item
	row    row
	info   transfer.Info
	entry  tree.Entry
	dir    dirID
	copyOf string
	unread bool       // local lacks its content
	made   tree.Entry // what the transaction under way made of it
	failed bool
	// hasCopy is set while a conflict copy stands beside it.
	hasCopy bool
	// outdated is set on an old version that was put back over another member's.
	outdated bool
	added    *addition // if it only grew
	mount    transfer.MountID
	disk     transfer.DiskID // if it is the root of a mount
}

func (it *item) name() string { return it.path.Name() }

// scan compares the three states at the dirty paths, and adds what differs to
// p.items. It reads no contents.
func (p *pass) scan(d *dirty) error {
	root, err := p.sharedRoot()
	if err != nil {
		return err
	}
	p.items = nil
	top := &item{entry: root, mount: p.mounts["/"]}
	top.path, top.info = "/", p.rootInfo
	return p.visitDir(top, &p.root, d, nil)
}

// visitDir scans the entries of a directory, which may exist only in the view.
func (p *pass) visitDir(dir *item, local *transfer.Dir, d *dirty, rules *ignore.Rules) error {
	if local != nil && d.deep {
		p.watcher.add(dir.path, dir.info.ID) // first, so that no change falls between the two
	}
	rules, err := p.loadRules(dir, local, rules)
	if err != nil { // going on could share what the rules keep private
		return p.skipDir(dir, err)
	}
	children, err := p.children(dir, local, d)
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return p.skipDir(dir, err)
	}
	for i := 0; i < len(children) && err == nil; i++ {
		it := children[i]
		children[i] = nil
		err = p.visit(it, local, d.child(it.name()), rules)
	}
	return err
}

func (p *pass) skipDir(dir *item, err error) error {
	if dir.parent == nil {
		return err
	}
	if !dir.awaitsMode(err) {
		p.skip(dir, err)
	}
	return nil
}

// children returns the dirty entries of dir or, near a conflict, all of them.
func (p *pass) children(dir *item, local *transfer.Dir, d *dirty) ([]*item, error) {
	byName := map[string]*item{}
	child := func(name string) *item {
		if byName[name] == nil {
			byName[name] = &item{parent: dir, facts: facts{path: dir.path.Join(name)}}
		}
		return byName[name]
	}
	whole := d.deep || p.folding || local != nil && local.Disk().Folds()
	var onDisk []string
	for name := range d.below {
		it, err := child(name), error(nil)
		if dir.parent == nil || dir.wasLocal.isDir() {
			it.row, err = p.ledger.get(dir.dir, name)
		}
		if err == nil && dir.entry.IsDir() {
			it.entry, err = p.state.Child(dir.entry, name)
		}
		if err != nil {
			return nil, err
		}
		whole = whole || it.entry.Conflict || it.row.Conflict || it.row.CopyOf != ""
		onDisk = append(onDisk, name)
	}
	var err error
	if whole {
		onDisk, err = p.listAll(dir, local, child)
		if err != nil {
			return nil, err
		}
		respell(local, onDisk, byName)
	}
	for i := 0; local != nil && i < len(onDisk); i++ {
		it := child(onDisk[i])
		it.info, err = local.Stat(onDisk[i])
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			p.skip(it, err)
		}
	}
	if whole {
		if err := p.placeCopies(byName, child); err != nil {
			return nil, err
		}
	}
	var sorted []*item
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		sorted = append(sorted, byName[name])
	}
	return sorted, p.ctx.Err()
}

func (p *pass) listAll(dir *item, local *transfer.Dir, child func(string) *item) (onDisk []string, err error) {
	if dir.parent == nil || dir.wasLocal.isDir() {
		if err := p.ledger.list(dir.dir, func(name string, r row) { child(name).row = r }); err != nil {
			return nil, err
		}
	}
	if dir.entry.IsDir() {
		for e, err := range p.state.List(dir.entry) {
			if err != nil {
				return nil, err
			}
			child(e.Name()).entry = e
		}
	}
	if local == nil {
		return nil, nil
	}
	return local.Names()
}

func (p *pass) visit(it *item, parent *transfer.Dir, d *dirty, rules *ignore.Rules) error {
	r := &it.row
	it.wasLocal = r.Local
	it.wasShared = r.Shared
	it.wasInode = r.Inode
	it.wasIno = r.Ino
	it.dir = r.Dir
	if p.leaveOut(it, parent, rules) {
		return nil
	}
	if err := p.checkDisk(it, parent); err != nil {
		p.skip(it, err)
		return nil
	}
	if err := p.describe(it, parent); err != nil {
		p.skip(it, err)
		return nil
	}
	return p.enterBounded(it, func() error { return p.enter(it, parent, d, rules) })
}

// enter adds an item to those of the pass if it differs, and scans what is in it.
func (p *pass) enter(it *item, parent *transfer.Dir, d *dirty, rules *ignore.Rules) error {
	if !it.row.Local.isDir() {
		it.dir = dirID(rand.Uint64() | 1)
	}
	if it.unread || it.statChanged || it.registersChanged || it.localChanged() || !it.shared.same(it.wasShared) {
		p.items = append(p.items, it)
	}
	if !it.local.isDir() && !it.wasLocal.isDir() && !it.shared.isDir() {
		return nil
	}
	if !it.local.isDir() || !it.wasLocal.isDir() || it.inode != it.wasInode || it.ino != it.wasIno {
		d = everything
	} else if d.empty() {
		return nil
	}
	if !it.local.isDir() {
		return p.visitDir(it, nil, d, rules)
	}
	local, err := parent.Sub(it.name())
	if err != nil {
		return p.skipDir(it, err)
	}
	defer local.Close()
	if err := p.checkMount(local, it.path); err != nil {
		return p.skipDir(it, err)
	}
	return p.visitDir(it, &local, d, rules)
}

// leaveOut reports whether an item is to be neither stored nor pulled.
func (p *pass) leaveOut(it *item, parent *transfer.Dir, rules *ignore.Rules) bool {
	onDisk := it.info.ID != transfer.FileID{}
	switch rel := string(it.path[1:]); {
	case it.failed:
	case rel == stateDir:
		if it.entry.Exists() {
			p.skip(it, errReserved)
		}
	case transfer.IsTemp(it.name()):
		if it.entry.Exists() {
			p.skip(it, errTempName)
		} else if onDisk {
			p.removeLeftover(it, parent)
		}
	case p.ignores(it, rel, rules) || p.isInner(it):
		// Without a row, it counts as new on both sides once it is let in again.
		it.ignored = true
		if it.synced() {
			p.items = append(p.items, it)
		}
	case onDisk && it.info.ID == p.home:
		p.skip(it, transfer.ErrHome)
	case onDisk && it.info.Type == 0:
		p.skip(it, transfer.ErrSpecial)
	case it.path.Depth()+p.spec.Path.Depth() > tree.MaxDepth:
		p.skip(it, errTooDeep)
	default:
		if err := p.ownOutput(it, parent); err != nil {
			p.skip(it, err)
		}
		return it.failed
	}
	return true
}
