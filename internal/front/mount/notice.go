package mount

import (
	"maps"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// noticeWait bounds the wait for the kernel, which takes a notice only when no
// call has the file locked. It is well below a lease.
const noticeWait = time.Second

// notices are the changes that the kernel has yet to hear of.
type notices struct {
	updates []tree.Update
	sorting bool // updates are being turned into the sets below
	data    map[*inode]struct{}
	sending bool // of data
	// names has a key for each directory with a worker. Each has its own, since
	// the kernel may keep one locked for long.
	names    map[*inode][]wrongName
	progress *sync.Cond // on fs.mu
}

// wrongName is an outdated name in the kernel's cache. The inode that it had there is
// nil if it was cached as missing.
type wrongName struct {
	name string
	had  *inode
}

// watch is told of each new state. It runs under the tree's lock.
func (fs *fileSystem) watch(u tree.Update) {
	if fs.moving.Swap(false) || u.By != fs.by {
		fs.moves.Add(1)
	}
	fs.changes.Add(1)
	fs.view().Delegations.Notice(u)
	if u.By == fs.by {
		return
	}
	fs.foreign.Add(1)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.queue(u)
}

// queue adds a change to those that the kernel has to hear of. It needs fs.mu.
func (fs *fileSystem) queue(u tree.Update) {
	q := &fs.notices
	u.State = nil // they are checked against the newest
	q.updates = append(q.updates, u)
	if q.sorting {
		return
	}
	q.sorting = true
	go func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		for len(q.updates) > 0 {
			updates := q.updates
			q.updates = nil
			fs.mu.Unlock()
			fs.findCached(updates)
			fs.mu.Lock()
		}
		q.sorting = false
		q.progress.Broadcast()
	}()
}

// findCached finds what the kernel has cached of the things that changed.
func (fs *fileSystem) findCached(updates []tree.Update) {
	s, err := fs.state(fs.top)
	everything := err != nil
	inos, names := map[tree.Ino]bool{}, map[tree.Ino][]string{}
	for _, u := range updates {
		everything = everything || u.Reset
		for _, ino := range u.Inos {
			inos[ino] = true
		}
		for _, slot := range u.Slots {
			names[slot.Dir] = append(names[slot.Dir], slot.Name)
		}
	}
	// Inodes that share a name show as one, and the kernel may know any of them.
	for _, ino := range slices.Concat(slices.Collect(maps.Keys(inos)), slices.Collect(maps.Keys(names))) {
		if everything {
			break
		}
		n, err := s.Folded().Node(ino)
		everything = err != nil
		if everything || len(n.Shown) == 0 {
			continue
		}
		for _, shown := range n.Shown {
			names[shown.At.Dir] = append(names[shown.At.Dir], shown.At.Name)
		}
	}
	var suspects []place
	for dir, changed := range names {
		if everything {
			break
		}
		if !fs.toldAnywhere(changed) {
			continue
		}
		e, _ := find(s, dir) // without it, the directory stands for itself
		inos := []tree.Ino{dir}
		for _, c := range fold.BasisOf(e).Claims {
			inos = append(inos, c.Ino)
		}
		suspects = append(suspects, fs.toldOf(slices.Compact(inos), changed)...)
	}
	fs.mu.Lock()
	if everything {
		for ino, n := range fs.top.inodes {
			inos[ino] = true
			for name := range n.told {
				suspects = append(suspects, place{n, name})
			}
		}
	}
	for ino := range inos {
		if n := fs.top.inodes[ino]; n != nil {
			n.atime = time.Time{}
			n.mtime = time.Time{}
			n.ctime = time.Time{}
			fs.dropData(n)
		}
	}
	fs.mu.Unlock()
	for _, p := range suspects {
		fs.check(p)
	}
}

// toldAnywhere is a quick test of whether the kernel has cached a name in any directory.
// For most new names it saves looking their directory up.
func (fs *fileSystem) toldAnywhere(names []string) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return slices.ContainsFunc(names, func(name string) bool { return fs.top.told[name] > 0 })
}

// toldOf returns those of the names in dirs that the kernel has cached.
func (fs *fileSystem) toldOf(dirs []tree.Ino, names []string) (told []place) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, ino := range dirs {
		if dir := fs.top.inodes[ino]; dir != nil {
			for _, name := range names {
				if _, ok := dir.told[name]; ok {
					told = append(told, place{dir, name})
				}
			}
		}
	}
	return told
}

// check has the kernel forget p, but only if it is wrong: a directory that is dropped has no path until
// it is looked up again, which upsets the programs that are in it.
func (fs *fileSystem) check(p place) {
	_, e, err := fs.childNow(p)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	had, told := p.dir.told[p.name]
	switch {
	case !told || p.dir.local[p.name] != nil || err == nil && had == nil && !e.Exists():
	case err != nil || had == nil || had.ino != e.Ino:
		fs.dropName(p)
	case len(fold.BasisOf(e).Claims) > 1:
		fs.dropData(had)
	}
}

// dropName has the kernel forget a name. It needs fs.mu.
func (fs *fileSystem) dropName(p place) {
	q, had := &fs.notices, p.untell()
	if had != nil {
		had.misplaced++
		had.dropping++
	}
	waiting, running := q.names[p.dir]
	q.names[p.dir] = append(waiting, wrongName{p.name, had})
	if running {
		return
	}
	go func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		for len(q.names[p.dir]) > 0 {
			wrong := q.names[p.dir][0]
			q.names[p.dir] = q.names[p.dir][1:]
			fs.mu.Unlock()
			fs.server.EntryNotify(p.dir.id, wrong.name) // it fails if the kernel has forgotten
			fs.mu.Lock()
			if wrong.had != nil {
				wrong.had.misplaced = max(0, wrong.had.misplaced-1)
				wrong.had.dropping--
				wrong.had.dropped = time.Now()
			}
		}
		delete(q.names, p.dir)
		q.progress.Broadcast()
	}()
}

// dropData has the kernel forget the attributes and pages of n. It needs fs.mu.
func (fs *fileSystem) dropData(n *inode) {
	q := &fs.notices
	q.data[n] = struct{}{}
	if q.sending {
		return
	}
	q.sending = true
	go func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		for len(q.data) > 0 {
			batch := q.data
			q.data = map[*inode]struct{}{}
			fs.mu.Unlock()
			for n := range batch {
				fs.sendData(n, time.Millisecond)
			}
			fs.mu.Lock()
		}
		q.sending = false
		q.progress.Broadcast()
	}()
}

// sendData tells the kernel to drop the attributes and pages of n. It tries again later
// if the reply that introduces n is still on its way to the kernel.
func (fs *fileSystem) sendData(n *inode, retry time.Duration) {
	if fs.server.InodeNotify(n.id, 0, 0) == fuse.ENOENT && retry < 30*time.Second && fs.inode(n.id) != nil {
		time.AfterFunc(retry, func() { fs.sendData(n, 4*retry) })
	}
}

// outstanding reports whether any notice is still to be sent. It leaves out directories
// that are locked by a call which waits for other members, since those may be waiting
// for this one.
func (q *notices) outstanding() bool {
	for dir := range q.names {
		if dir.held == 0 {
			return true
		}
	}
	return q.sorting || q.sending
}

// awaitNotices returns once the kernel has heard of all changes. It needs fs.mu.
func (fs *fileSystem) awaitNotices() {
	q, late := &fs.notices, false
	if !q.outstanding() {
		return
	}
	timer := time.AfterFunc(noticeWait, func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		late = true
		q.progress.Broadcast()
	})
	defer timer.Stop()
	for q.outstanding() && !late {
		q.progress.Wait()
	}
}
