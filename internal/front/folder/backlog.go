package folder

import "example.org/ivy/tree"

// itemSize is about what an item takes in memory, with its entry and its row.
const itemSize = 2 << 10

// backlog bounds the memory of a pass that meets many new files, on either side. Once a
// scan has its fill of items, it leaves the directories that were never synced for a later
// round. Nothing in those can be lost or replaced, so no guard needs to see them.
type backlog struct {
	limit  int // of items; zero for none
	rest   dirty
	firsts map[tree.Path]bool // what each round put off first

	// A rename needs both its ends in one round, so these are sought in what is put off.
	inodes  map[uint64]bool
	inos    map[tree.Ino]bool
	seeking bool // the scan is in such a directory
}

// runRounds is [pass.run] until nothing is put off.
func (p *pass) runRounds(d *dirty) error {
	p.backlog = backlog{firsts: map[tree.Path]bool{}}
	// A revert removes new directories, and so needs all that is in them.
	if spill := p.ledger.db.Spill(); spill != nil && !p.reverting {
		p.backlog.limit = int(2*spill.Limit/itemSize) + 1
	}
	for {
		if err := p.run(d); err != nil || p.backlog.rest.empty() {
			return err
		}
		d = new(p.backlog.rest)
		p.backlog.rest = dirty{}
		p.approved = false // what the user approved has been stored
		p.inbox.takeLocal(d)
	}
}

// scanBounded is [pass.scan] that leaves no end of a rename in the backlog.
func (p *pass) scanBounded(d *dirty) error {
	b := &p.backlog
	b.inodes, b.inos = map[uint64]bool{}, map[tree.Ino]bool{}
	if err := p.scan(d); err != nil || b.rest.empty() {
		return err
	}
	for _, it := range p.items {
		if it.leftDisk() {
			b.inodes[it.wasInode] = true
		}
		if it.leftView() {
			b.inos[it.wasIno] = true
		}
	}
	if !b.seeks() {
		return nil
	}
	b.rest.each("/", d.add)
	return p.scan(d)
}

func (f *facts) leftDisk() bool { return f.synced() && (!f.local.exists() || f.inode != f.wasInode) }
func (f *facts) leftView() bool { return f.wasIno != tree.Ino{} && f.ino != f.wasIno }

func (b *backlog) seeks() bool { return len(b.inodes)+len(b.inos) > 0 }

func (b *backlog) sought(it *item) bool {
	return it.local.exists() && b.inodes[it.inode] || b.inos[it.ino]
}

// putsOff decides on an item that a scan meets when it has this many.
func (b *backlog) putsOff(it *item, items int) bool {
	isNewDir := !it.synced() && (it.local.isDir() || it.shared.isDir())
	// What is new in a directory that has gone decides whether that stays.
	if b.limit == 0 || items < b.limit || b.seeking || !isNewDir || it.parent.leftDisk() || it.parent.leftView() {
		return false
	}
	if b.rest.empty() {
		if b.firsts[it.path] { // what came before it cannot be synced, and would fill every round
			b.limit = 0
			return false
		}
		b.firsts[it.path] = true
	}
	b.rest.add(it.path, true)
	return true
}

// enterBounded is [pass.enter], unless it puts the item off. Of what it puts off, it keeps
// only the sought items and the directories that lead to them.
func (p *pass) enterBounded(it *item, enter func() error) error {
	b, before := &p.backlog, len(p.items)
	if b.putsOff(it, before) {
		if !b.seeks() {
			return nil
		}
		b.seeking = true
		defer func() { b.seeking = false }()
	}
	err := enter()
	if b.seeking && len(p.items) == before+1 && !b.sought(it) {
		p.items = p.items[:before]
	}
	return err
}
