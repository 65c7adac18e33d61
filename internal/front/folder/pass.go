package folder

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
	"golang.org/x/sync/errgroup"
)

const (
	maxMoveRounds = 32 // moves that depend on each other; past that, the rest are copied
	maxLookAgain  = 3
)

// pass brings some paths of a folder in step.
type pass struct {
	*Folder
	ctx      context.Context
	change   *home.Change
	urgent   bool // someone waits for it
	root     transfer.Dir
	rootInfo transfer.Info
	home     transfer.FileID
	folding  bool // the disk treats some different names as one, as by case
	private  *ignore.Rules
	inner    []Spec // the folders that lie in this one
	files    *transfer.Session
	state    *tree.State
	stored   *fold.Finder // in the state after the pass's last record
	items    []*item
	backlog  backlog
	tools    tools
	mounts   map[tree.Path]transfer.MountID // the root, and the mount points that the scans met
	waiting  map[tree.Path]bool             // the departures that it holds back
	missing  map[tree.Path]*item            // the files among those that turned up nowhere else

	mark    mark // what the marker holds
	marked  bool // this pass wrote that
	changed bool // it has stored or pulled something
	unsure  bool // the ledger may lack the last steps before a crash

	skipping sync.Mutex          // guards the fields below
	old      map[tree.Path]error // skips of earlier passes, at paths that this one has not visited
	skips    map[tree.Path]error
	races    map[tree.Path]int
	again    dirty // for the next pass
}

func (f *Folder) newPass(ctx context.Context, change *home.Change, urgent bool) (p *pass, err error) {
	p = &pass{Folder: f, ctx: ctx, change: change, urgent: urgent, files: &transfer.Session{Vault: change.Vault(ctx)}}
	p.mounts = map[tree.Path]transfer.MountID{}
	p.missing = map[tree.Path]*item{}
	p.waiting = map[tree.Path]bool{}
	f.mu.Lock()
	p.old = maps.Clone(f.skipped)
	p.skips = map[tree.Path]error{}
	p.races = map[tree.Path]int{}
	f.mu.Unlock()
	p.inner = f.owner.inside(f.spec.Dir) // before the rules, which take over when one is detached
	p.private, err = p.private.Load("", filepath.Join(f.spec.Dir, stateDir, privateRules))
	if err != nil {
		return nil, err
	}
	p.root, err = transfer.OpenDir(f.spec.Dir)
	if err != nil {
		return nil, cmp.Or(f.checkMarker(), err)
	}
	p.rootInfo, err = p.root.Stat(".")
	if err == nil {
		p.mounts["/"], err = p.root.MountOf(".")
	}
	if err == nil {
		err = p.checkMarker()
	}
	if err != nil {
		p.root.Close()
		return nil, err
	}
	homeDir, _ := transfer.Stat(f.view.Home.Dir(), true) // the daemon ends when that is gone
	_, err = p.root.Stat(strings.ToUpper(stateDir))
	p.home = homeDir.ID
	p.folding = err == nil // as a single directory of ext4 can
	return p, nil
}

// run repeats scan and plan, since each kind of step changes the facts for the next.
func (p *pass) run(d *dirty) error {
	moveRounds, looks, stored := 0, 0, false
	p.recallDepartures(d)
	defer p.keepDepartures()
	for {
		if err := p.scanChanged(d); err != nil {
			return err
		}
		next := &dirty{}
		for _, it := range p.items {
			next.add(it.path, false)
		}
		d = next
		p.tools = tools{root: p.spec.Dir, stats: map[tree.Path]transfer.Info{}}
		p.awaitSaves()
		if moveRounds < maxMoveRounds {
			moved, err := p.move(d)
			moveRounds++
			if err != nil {
				return err
			}
			if moved {
				continue
			}
		}
		if err := p.read(); err != nil {
			return err
		}
		if p.reverting {
			p.dropLocalChanges()
		}
		all := p.facts()
		steps := planStores(all)
		p.forgetSettled(steps)
		if err := p.checkRestored(steps); err != nil {
			return err
		}
		if stored || len(steps) == 0 {
			steps = p.receivable(planPulls(all))
			p.changed = p.changed || slices.ContainsFunc(steps, func(s step) bool { return s.op != opRefresh })
			return p.pull(steps)
		}
		// What looks deleted may have been renamed while the scan ran.
		if looks < maxLookAgain && slices.ContainsFunc(steps, func(s step) bool { return s.op == opUnlink }) && p.inbox.takeLocal(d) {
			looks++
			continue
		}
		if err := p.guard(all, steps); err != nil {
			return err
		}
		if err := p.store(steps); err != nil {
			return err
		}
		stored = true
	}
}

// scanChanged scans d and all that has changed in the view.
func (p *pass) scanChanged(d *dirty) (err error) {
	if _, err := p.view.Tree.State(p.ctx); err != nil { // folding puts new records in the inbox
		return err
	}
	changes := p.inbox.takeShared()
	p.state, err = p.view.Tree.State(p.ctx)
	if err != nil {
		return err
	}
	if err := p.checkCuts(); err != nil {
		return err
	}
	if err := changes.locate(p.state, p.spec.Path, d); err != nil {
		return err
	}
	maps.DeleteFunc(p.old, func(path tree.Path, _ error) bool { return d.covers(path) })
	return p.scanBounded(d)
}

// move carries out renames, and reports whether there were any that worked.
func (p *pass) move(d *dirty) (moved bool, err error) {
	all := p.facts()
	steps := planLocalMoves(all)
	if len(steps) > 0 && p.checkSends() == nil {
		err = p.store(steps)
	} else if p.spec.Direction == SendOnly {
		steps = nil
	} else {
		steps = planSharedMoves(all)
		if len(steps) > 0 {
			err = p.pull(steps)
		}
	}
	p.changed = p.changed || len(steps) > 0
	for _, s := range steps {
		if it := p.items[s.at]; s.op == opMove || s.op == opRename {
			d.add(it.path, true)
			moved = moved || !it.failed
			if it.failed {
				it.failed = false // it is copied instead
				delete(p.skips, it.path)
			}
		} else {
			moved = moved || !it.failed
		}
	}
	return moved, err
}

// facts drops the items that have failed, and all under them.
func (p *pass) facts() (all []*facts) {
	p.items = slices.DeleteFunc(p.items, func(it *item) bool {
		it.failed = it.failed || it.parent.failed
		if !it.failed {
			all = append(all, &it.facts)
		}
		return it.failed
	})
	return all
}

// skip leaves a path as it is. One that merely changed is tried again soon.
func (p *pass) skip(it *item, err error) {
	it.failed = true
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP) {
			err = transfer.ErrChanged
		} else {
			err = fault.Failure.Errorf("cannot %s it: %w", pathErr.Op, pathErr.Err)
		}
	}
	if errors.Is(err, transfer.ErrChanged) {
		if p.raced(it.path) {
			p.later(it.path)
			return
		}
		err = errRestless
	}
	p.skipping.Lock()
	defer p.skipping.Unlock()
	p.skips[it.path] = err
}

func (p *pass) later(path tree.Path) {
	p.skipping.Lock()
	defer p.skipping.Unlock()
	p.again.add(path, true)
}

// open returns a directory, if it is still on the disk on which the scan found it.
func (p *pass) open(dir tree.Path) (transfer.Dir, error) {
	d, err := p.descend(dir)
	if err != nil {
		return d, err
	}
	if err := p.checkMount(d, dir); err != nil {
		d.Close()
		return transfer.Dir{}, err
	}
	return d, nil
}

// descend follows no symlink on the way to dir.
func (p *pass) descend(dir tree.Path) (transfer.Dir, error) {
	names := dir.Names()
	if len(names) == 0 {
		return p.root.Sub(".")
	}
	d, err := p.root.Sub(names[0])
	for i := 1; i < len(names) && err == nil; i++ {
		parent := d
		d, err = parent.Sub(names[i])
		parent.Close()
	}
	return d, err
}

func (p *pass) sharedPath(within tree.Path) tree.Path { return p.spec.Path.Join(string(within[1:])) }

func (p *pass) sharedRoot() (tree.Entry, error) {
	e, err := p.state.Lookup(p.spec.Path)
	if err == nil && e.Path == p.spec.Path && e.IsDir() || err != nil && fault.KindOf(err) != fault.Missing {
		return e, err
	}
	return e, &Pause{Cause: Unshared, Reason: string(p.spec.Path) + " is no longer a directory in the view"}
}

// parallel calls f(0) to f(n-1) on a few goroutines, until one call fails.
func parallel(ctx context.Context, n int, f func(int) error) error {
	workers, running := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range min(n, runtime.GOMAXPROCS(0)+1, 16) {
		workers.Go(func() error {
			for i := int(next.Add(1) - 1); i < n && running.Err() == nil; i = int(next.Add(1) - 1) {
				if err := f(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return cmp.Or(workers.Wait(), context.Cause(ctx))
}
