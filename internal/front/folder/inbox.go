package folder

import (
	"sync"
	"time"

	"example.org/ivy/internal/worker"
	"example.org/ivy/tree"
)

const (
	// maxPending is the number of changes past which a rescan is the cheaper way.
	maxPending = 1 << 16

	// A pass starts once the disk has been quiet for a moment, so that it sees a save
	// whole. It waits longer when names have gone, and much longer in a burst, which
	// may be a mass change.
	quietWrite = 40 * time.Millisecond
	quietName  = 150 * time.Millisecond
	quietBurst = 400 * time.Millisecond
	maxWait    = 500 * time.Millisecond
	burstWait  = 10 * time.Second
	burstSize  = 32 // paths
)

// inbox collects the changes that the next pass has to look at. Its methods return at once.
type inbox struct {
	wake worker.Signal

	mu          sync.Mutex // guards the fields below
	local       map[tree.Path]bool
	first, last time.Time
	namesGone   bool
	alarm       time.Time // when a pass is due even without a change
	shared      sharedChanges
}

func (in *inbox) addLocal(p tree.Path, deep, gone bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.last = time.Now()
	if in.local == nil {
		in.local = map[tree.Path]bool{}
		in.first = in.last
		in.namesGone = false
	}
	if len(in.local) >= maxPending {
		p, deep = "/", true
	}
	in.local[p] = in.local[p] || deep
	in.namesGone = in.namesGone || gone
	in.wake.Send()
}

// takeLocal moves the local changes into d, and reports whether there were any.
func (in *inbox) takeLocal(d *dirty) bool {
	in.mu.Lock()
	local := in.local
	in.local = nil
	in.alarm = time.Time{}
	in.mu.Unlock()
	for p, deep := range local {
		d.add(p, deep)
	}
	return len(local) > 0
}

func (in *inbox) setAlarm(at time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.alarm = at
}

// due returns how long until a pass should start, if there is anything for one.
func (in *inbox) due() (wait time.Duration, pending bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	quiet, most := quietWrite, maxWait
	switch {
	case in.local == nil && !in.alarm.IsZero() && !in.shared.any():
		return time.Until(in.alarm), true
	case in.local == nil:
		return 0, in.shared.any()
	case len(in.local) > burstSize:
		quiet, most = quietBurst, burstWait
	case in.namesGone:
		quiet = quietName
	}
	return min(quiet-time.Since(in.last), most-time.Since(in.first)), true
}

// sharedChanges are what records have touched.
type sharedChanges struct {
	all   bool
	inos  []tree.Ino
	slots []tree.Slot
}

func (c *sharedChanges) any() bool { return c.all || len(c.inos)+len(c.slots) > 0 }

func (in *inbox) addShared(u tree.Update) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if c := &in.shared; c.all || u.Reset || len(c.inos)+len(c.slots)+len(u.Inos)+len(u.Slots) > maxPending {
		*c = sharedChanges{all: true}
	} else {
		c.inos = append(c.inos, u.Inos...)
		c.slots = append(c.slots, u.Slots...)
	}
	in.wake.Send()
}

func (in *inbox) takeShared() sharedChanges {
	in.mu.Lock()
	defer in.mu.Unlock()
	c := in.shared
	in.shared = sharedChanges{}
	return c
}

// locate adds to d the paths under root that the changes concern. What no longer
// shows is covered by the slot that it left.
func (c *sharedChanges) locate(s *tree.State, root tree.Path, d *dirty) error {
	found, finder := map[tree.Ino][]tree.Entry{}, s.Folded().NewFinder()
	add := func(ino tree.Ino, name string) (err error) {
		entries, ok := found[ino]
		if !ok {
			entries, err = finder.Find(ino)
			if name != "" {
				found[ino] = entries
			}
		}
		for _, e := range entries {
			p := e.Path
			if name != "" {
				p = p.Join(name)
			}
			if root.Contains(p) {
				d.add(tree.Path("/"+root.Rel(p)), name != "")
			} else if p.Contains(root) && name != "" {
				d.add("/", true)
			}
		}
		return err
	}
	d.add("/", c.all)
	for i := 0; i < len(c.slots) && !d.deep; i++ {
		if err := add(c.slots[i].Dir, c.slots[i].Name); err != nil {
			return err
		}
	}
	for i := 0; i < len(c.inos) && !d.deep; i++ {
		if err := add(c.inos[i], ""); err != nil {
			return err
		}
	}
	return nil
}
