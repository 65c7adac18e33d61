// Package folder keeps plain directories in step with views, both ways.
//
// It compares three states of each path: the disk, the view, and a ledger of what
// they last agreed on. A local change is stored through the entry in the ledger, so
// it never hides what arrived meanwhile. Nothing on the disk is replaced or removed
// before it has been stored, and nothing is written through a symlink.
package folder

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/worker"
	"example.org/ivy/tree"
)

const (
	tick          = 2 * time.Second // between polls
	pollEvery     = 4 * time.Second // between rescans, without notifications
	retryEvery    = 30 * time.Second
	maxSyncPasses = 8 // a folder that keeps changing counts as in step after this many
)

// Folder is one directory, and the goroutine that keeps it in step.
type Folder struct {
	owner    *Set
	spec     Spec
	ledger   ledger
	inbox    inbox
	requests chan syncRequest
	workers  *worker.Group

	// Only the folder's goroutine uses these.
	view       *home.View
	watcher    *watcher
	unwatch    func()
	losses     map[tree.Path]loss
	growing    map[tree.Path]time.Time // large files, and since when each has not been quiet
	departures map[tree.Path]departure
	strays     map[string]bool // temporary files that it made and lost track of
	approved   bool            // the user wants the next pass stored, whatever it destroys
	reverting  bool            // the user wants the local changes dropped
	scanned    time.Time
	scanTook   time.Duration
	retries    retries
	aliases    map[string]bool // mount points, as of the last rescan

	mu        sync.Mutex // guards the fields below
	err       error
	skipped   map[tree.Path]error
	unwatched error
	working   bool
}

// syncRequest asks a folder to get in step. It closes done when it is.
type syncRequest struct {
	rescan bool
	revert bool
	done   chan struct{}
}

func (s *Set) start(spec Spec, approved bool) *Folder {
	f := &Folder{
		owner: s, spec: spec, ledger: s.ledger(spec.ID), inbox: inbox{wake: worker.NewSignal()},
		requests: make(chan syncRequest), workers: worker.NewGroup(context.Background()), approved: approved, working: true,
		losses: map[tree.Path]loss{}, skipped: map[tree.Path]error{},
		retries:    retries{paths: map[tree.Path]setback{}},
		departures: map[tree.Path]departure{}, strays: map[string]bool{},
	}
	if spec.Held != "" {
		f.err = &Pause{Cause: cmp.Or(spec.HeldFor, MassChange), Reason: spec.Held, held: true}
	}
	f.workers.Go(f.run)
	return f
}

func (f *Folder) close() { f.workers.Stop() }

func (f *Folder) run(ctx context.Context) {
	f.watcher = newWatcher(f.spec.Dir, &f.inbox)
	defer f.watcher.close()
	defer func() {
		if f.unwatch != nil {
			f.unwatch()
		}
	}()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	f.work(ctx, true, false)
	for {
		var due <-chan time.Time
		wake := f.inbox.wake
		if wait, pending := f.inbox.due(); pending && wait <= 0 {
			due = time.After(0)
			wake = nil
		} else if pending {
			due = time.After(min(wait, quietWrite))
			wake = nil
		}
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-due:
			if wait, _ := f.inbox.due(); wait <= 0 {
				f.handleChanges(ctx)
			}
		case <-ticker.C:
			f.poll(ctx)
		case r := <-f.requests:
			f.reverting = r.revert
			for i, again := 0, true; again && i < maxSyncPasses; i++ {
				again = f.work(ctx, r.rescan && i == 0, true)
			}
			f.reverting = false
			// Else a crash could turn the next edit of what was just synced into a conflict.
			if err := f.ledger.db.Flush(); err != nil {
				f.owner.home.Log().Warn("cannot save a folder's ledger yet", "dir", f.spec.Dir, "error", err)
			}
			close(r.done)
		}
	}
}

func (f *Folder) failure() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.err
}

// handleChanges makes a pass over what has changed. A folder that has failed drops the
// changes instead, since its next poll scans all of it.
func (f *Folder) handleChanges(ctx context.Context) {
	if pause, ok := errors.AsType[*Pause](f.failure()); f.failure() == nil || ok && pause.Cause == Unshared {
		f.work(ctx, false, false)
		return
	}
	f.inbox.takeLocal(&dirty{})
	f.inbox.takeShared()
}

// poll starts the work that no notification announces: retries, periodic rescans, and
// checking that the directory is still there.
func (f *Folder) poll(ctx context.Context) {
	every := f.owner.home.DurationSetting(SettingRescan)
	if f.watcher.err != nil {
		every = max(pollEvery, 10*f.scanTook)
	}
	_, paused := errors.AsType[*Pause](f.failure())
	switch {
	case paused || f.failure() != nil && f.retries.whole.due() || f.failure() == nil && f.checkMarker() != nil:
		f.work(ctx, true, false)
	case f.failure() != nil:
	case every > 0 && time.Since(f.scanned) > every:
		if _, pending := f.inbox.due(); !pending || time.Since(f.scanned) > every+burstWait {
			f.work(ctx, true, false)
		}
	default:
		f.retrySkipped()
	}
}

// work makes one pass, and reports whether that left more to do.
func (f *Folder) work(ctx context.Context, rescan, urgent bool) (again bool) {
	d := &dirty{deep: rescan || f.failure() != nil}
	f.inbox.takeLocal(d)
	f.mu.Lock()
	pause, _ := errors.AsType[*Pause](f.err)
	held := pause != nil && pause.held
	f.working = !held
	f.mu.Unlock()
	if held {
		f.inbox.takeShared()
		return false
	}
	p, err := f.pass(ctx, d, urgent)
	f.retries.learn(p, err)
	if err == nil {
		f.approved = false
		again = !p.again.empty()
		if again {
			p.again.each("/", func(path tree.Path, deep bool) { f.inbox.addLocal(path, deep, false) })
		}
	} else {
		f.inbox.takeShared() // the next pass scans everything
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil && ctx.Err() == nil && (f.err == nil || f.err.Error() != err.Error()) {
		f.owner.home.Log().Warn("a folder has stopped", "dir", f.spec.Dir, "error", err)
	}
	f.err, f.unwatched, f.working = err, f.watcher.err, false
	if err == nil {
		maps.Copy(p.old, p.skips)
		f.skipped = p.old
	}
	return again
}

func (f *Folder) pass(ctx context.Context, d *dirty, urgent bool) (*pass, error) {
	if f.view == nil {
		v, err := f.owner.home.View(ctx, f.spec.View.String())
		if err != nil {
			return nil, err
		}
		f.view, f.unwatch = v, v.Tree.Watch(f.inbox.addShared)
	}
	// Heads travel by themselves, and a stalled member must not hold up the folder.
	change := f.view.NewChange(home.WriteOptions{Async: true, OwnBase: true})
	defer change.Close()
	p, err := f.newPass(ctx, change, urgent)
	if err != nil {
		return nil, err
	}
	defer p.root.Close()
	if !d.deep {
		return p, p.runMarked(d)
	}
	f.aliases = disk.Aliases(f.spec.Dir, f.spec.Dir, disk.Resolve(f.view.Home.Dir()))
	began := time.Now()
	err = f.watcher.rescan(func() error { return p.runMarked(d) })
	f.scanned, f.scanTook = time.Now(), time.Since(began)
	return p, err
}

// sync returns once the folder is in step, or has stopped.
func (f *Folder) sync(ctx context.Context, rescan bool) error {
	return f.request(ctx, syncRequest{rescan: rescan})
}

func (f *Folder) request(ctx context.Context, r syncRequest) error {
	r.done = make(chan struct{})
	for requests := f.requests; ; requests = nil {
		select {
		case requests <- r:
		case <-r.done:
			return nil
		case <-f.workers.Context().Done():
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
