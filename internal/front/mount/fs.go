// Package mount shows a view as a directory, through FUSE.
//
// Writes to a file are gathered, and become one record when it is closed or
// synced. The kernel caches names, attributes and data for long, and is told of
// each change before that change is confirmed to whoever made it.
//
// Locks are taken in this order: a file's, switching, the tree's, the view's names, the
// file system's. No file is locked while other members' confirmations are waited for, and no
// read waits long for the tree, so the process that serves a mount may also use it.
package mount

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

const (
	cacheTime = time.Hour
	blockSize = 4096
	// ioSize is what programs are advised to read and write at once.
	ioSize = 128 << 10
	// foldWait bounds a read's wait for records that have only just arrived.
	foldWait = 250 * time.Millisecond
	// syncDelay bounds how long a change that nobody waits for stays off the disk.
	syncDelay = time.Second
)

// fileSystem answers the kernel for one mount.
type fileSystem struct {
	fuse.RawFileSystem // ENOSYS for the rest

	Options
	set    *Set
	log    *slog.Logger
	ctx    context.Context // ends with the mount
	by     string          // marks the mount's own transactions
	user   fuse.Owner
	top    *layer
	server *fuse.Server

	// switching is read-locked by each change, and locked while the view is replaced.
	switching sync.RWMutex
	unwatch   func() // guarded by the set's lock

	// These count changes of state: all, those made elsewhere, and those that may
	// have moved or removed a directory. What was read after taking a count is
	// current for as long as that count stands.
	changes, foreign, moves atomic.Uint64

	// These count the records that no delegation covers: all, and those that members show.
	owed, delivered atomic.Uint64

	moving  atomic.Bool // the open transaction counts as a move
	syncDue atomic.Bool
	memory  atomic.Int64 // bytes that drafts hold
	calls   calls

	mu       sync.Mutex // guards the fields below, and all inodes
	lastID   uint64
	inodes   map[uint64]*inode
	handles  map[uint64]*handle
	listings map[uint64]*listing
	pasts    map[string]*inode // the roots of historic views, by key
	notices  notices
	asides   asides
	sentBack map[thread]time.Time // since when each is looking a path up again
}

func (fs *fileSystem) String() string { return "ivy" }

// Init implements [fuse.RawFileSystem].
func (fs *fileSystem) Init(server *fuse.Server) { fs.server = server }

// status turns an error into what a local disk would answer.
func (fs *fileSystem) status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	if fs.ctx.Err() != nil {
		return fuse.Status(syscall.ENOTCONN)
	}
	if errors.Is(err, context.Canceled) {
		return fuse.EINTR
	}
	errno, known := errors.AsType[syscall.Errno](err)
	_, outer := errors.AsType[*os.PathError](err) // about the home's disk, not the caller's path
	switch kind := fault.KindOf(err); {
	case kind == fault.Denied:
		return fuse.EROFS
	case known && !outer && kind != fault.Unreachable, errno == syscall.ENOSPC, errno == syscall.EDQUOT, errno == syscall.EFBIG:
		return fuse.Status(errno)
	case kind == fault.Precondition:
		return fuse.EBUSY
	}
	fs.log.Warn("a program got an I/O error", "error", err)
	return fuse.EIO
}

// catchUp takes in what members have written, unless their leases guarantee that nothing is new.
func (fs *fileSystem) catchUp(ctx context.Context, l *layer) error {
	if l.fixed != nil {
		return nil
	}
	if !fs.Async {
		fs.view().FreshenLeased(ctx)
	}
	if _, current := fs.view().Tree.Latest(); !current {
		ctx, cancel := context.WithTimeout(ctx, foldWait)
		defer cancel()
		_, _ = fs.view().Tree.State(ctx) // the view's own worker goes on, and reports a failure
	}
	return ctx.Err()
}

func (fs *fileSystem) state(l *layer) (*tree.State, error) {
	if err := fs.ctx.Err(); err != nil || l.fixed != nil {
		return l.fixed, err
	}
	if s, _ := fs.view().Tree.Latest(); s != nil {
		return s, nil
	}
	return fs.view().Tree.State(fs.ctx)
}

// connected reports whether a change has to wait for other members.
func (fs *fileSystem) connected(ctx context.Context) bool {
	return !fs.Async && fs.view().Connected(ctx)
}

func (fs *fileSystem) newChange() *home.Change {
	return fs.view().NewChange(home.WriteOptions{By: fs.by, Delegate: fs.delegates()})
}

// update is [fileSystem.record] for an edit that stores no contents beforehand.
func (fs *fileSystem) update(ctx context.Context, edit home.Edit) error {
	fs.switching.RLock()
	defer fs.switching.RUnlock()
	change := fs.newChange()
	defer change.Close()
	return fs.record(ctx, change, edit)
}

// record appends a record, and waits neither for the disk nor for confirmations.
func (fs *fileSystem) record(ctx context.Context, change *home.Change, edit home.Edit) error {
	tip, err := change.Record(ctx, edit)
	if tip.Record.IsZero() {
		return err
	}
	if !change.Delegated() {
		fs.owed.Add(1)
	}
	fs.syncSoon()
	return err
}

func (fs *fileSystem) syncSoon() {
	if fs.syncDue.Swap(true) {
		return
	}
	time.AfterFunc(syncDelay, func() {
		fs.syncDue.Store(false)
		if err := fs.view().Home.Flush(); err != nil && fs.ctx.Err() == nil {
			fs.log.Error("cannot put changes on disk", "error", err)
		}
	})
}

// change appends a record, and returns once it shows everywhere that it has to.
// The kernel has locked the inodes in held for this call.
func (fs *fileSystem) change(ctx context.Context, claims []tree.Path, held []*inode, change func(*tree.Txn) error) error {
	if err := fs.visit(ctx, held...); err != nil {
		return err
	}
	if !fs.connected(ctx) {
		if err := fs.update(ctx, change); err != nil {
			return err
		}
		defer fs.hold(held)()
		fs.set.Show()
		return nil
	}
	defer fs.hold(held)()
	fs.switching.RLock()
	opts := home.WriteOptions{By: fs.by, Claims: claims, Visible: true, Delegate: fs.delegates(), Recalled: true}
	w, err := fs.view().Write(ctx, opts, change)
	fs.switching.RUnlock()
	fs.syncSoon()
	fs.warn(w.Warnings)
	fs.set.Show()
	return err
}

// deliver is the wait of [fileSystem.change], for records that were appended already.
func (fs *fileSystem) deliver(ctx context.Context, durable bool, held ...*inode) (err error) {
	defer fs.hold(held)()
	owed := fs.owed.Load()
	due := durable || owed > fs.delivered.Load()
	if connected := due && fs.connected(ctx); connected || durable {
		var warnings []string
		warnings, err = fs.view().Deliver(ctx, home.WriteOptions{Async: !connected, Visible: !durable})
		fs.warn(warnings)
	}
	if err == nil && ctx.Err() == nil {
		fs.delivered.Store(owed) // if that undoes a later call's count, the next only waits in vain
	}
	fs.set.Show()
	return err
}

func (fs *fileSystem) warn(warnings []string) {
	for _, warning := range warnings {
		fs.log.Warn(warning)
	}
}

// StatFs implements [fuse.RawFileSystem].
func (fs *fileSystem) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	if err := fs.ctx.Err(); err != nil {
		return fs.status(err)
	}
	free, total, err := fs.view().Home.Space()
	blocks := uint64(free / blockSize)
	*out = fuse.StatfsOut{
		Blocks: uint64(total / blockSize), Bfree: blocks, Bavail: blocks, Files: uint64(total / blockSize), Ffree: blocks,
		Bsize: blockSize, Frsize: blockSize, NameLen: tree.MaxName,
	}
	return fs.status(err)
}

// checkWritable waits while the view is replaced, since the old one then refuses writes.
func (fs *fileSystem) checkWritable() error {
	fs.switching.RLock()
	defer fs.switching.RUnlock()
	return fs.view().CheckWritable()
}
