package mount

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"runtime"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// fsType is how the system's list of mounts shows ours.
const fsType = "ivy"

// Options say how a view is mounted.
type Options struct {
	ReadOnly bool `json:"read_only"`
	// Async leaves out every wait for other members.
	Async bool `json:"async"`
	// Sync waits for other members at each change, and so takes no part in delegations.
	Sync bool `json:"sync,omitempty"`
	// AllowOther lets the other users of this machine in, as far as modes allow.
	AllowOther bool `json:"allow_other"`
	// ConflictCopies shows the hidden sides of a file beside it.
	ConflictCopies bool `json:"conflict_copies,omitempty"`
}

// Spec is a mount, in a form that outlasts the daemon.
type Spec struct {
	Dir string `json:"dir"`
	// View is the key of a view, or of a historic one.
	View string `json:"view"`
	Options
}

// mount is a directory that is being served.
type mount struct {
	Spec
	fs *fileSystem
	// restored is set if no command of this daemon's asked for it.
	restored bool
	stop     func()        // ends all use of the view
	ended    chan struct{} // closed once the kernel has let go
}

func newLayer(ctx context.Context, v *home.View, key string) (l *layer, err error) {
	l = &layer{key: key, inodes: map[tree.Ino]*inode{}, told: map[string]int{}}
	l.from.Store(newSource(v, nil))
	s, err := v.Read(ctx)
	if v.Historic() {
		l.fixed = s
	}
	return l, err
}

// start serves spec at dir, which is spec.Dir unless the mount is yet to be moved there.
func (s *Set) start(v *home.View, spec Spec, dir string) (_ *mount, err error) {
	ctx, cancel := context.WithCancel(context.Background())
	fs := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), Options: spec.Options,
		set: s, log: s.home.Log().With("mount", spec.Dir), ctx: ctx, by: "mount " + spec.Dir,
		user:   fuse.Owner{Uid: uint32(os.Geteuid()), Gid: uint32(os.Getegid())},
		inodes: map[uint64]*inode{}, handles: map[uint64]*handle{}, listings: map[uint64]*listing{}, pasts: map[string]*inode{},
	}
	fs.notices = notices{data: map[*inode]struct{}{}, names: map[*inode][]wrongName{}, progress: sync.NewCond(&fs.mu)}
	fs.asides = asides{byName: map[tree.Slot]*aside{}, byFile: map[tree.Ino]*aside{}}
	fs.sentBack = map[thread]time.Time{}
	fs.top, err = newLayer(ctx, v, "")
	if err != nil {
		cancel()
		return nil, err
	}
	fs.refer(fs.inodeOf(fs.top, record.Root)) // the first, which makes it the kernel's root
	options := []string{"default_permissions"}
	if spec.ReadOnly {
		options = append(options, "ro")
	}
	server, err := fuse.NewServer(fs, dir, &fuse.MountOptions{
		FsName: fsType + ":" + v.Key().Short(), Name: fsType, Options: options, AllowOther: spec.AllowOther,
		DirectMount: os.Geteuid() == 0, Logger: slog.NewLogLogger(fs.log.Handler(), slog.LevelWarn),
		MaxBackground: 32, DisableXAttrs: true, DisableSplice: true, EnableSymlinkCaching: true,
		ExplicitDataCacheControl: true, ExtraCapabilities: fuse.CAP_ATOMIC_O_TRUNC,
	})
	if err != nil {
		cancel()
		return nil, explain(spec, err)
	}
	addProcessors()
	fs.unwatch = func() {}
	if !v.Historic() {
		fs.unwatch = v.Tree.Watch(fs.watch)
	}
	m := &mount{Spec: spec, fs: fs, ended: make(chan struct{}), stop: sync.OnceFunc(func() { cancel(); fs.unwatch() })}
	go func() {
		server.Serve()
		close(m.ended)
	}()
	if err := server.WaitMount(); err != nil {
		m.stop()
		return nil, errors.Join(explain(spec, err), unmount(dir, true))
	}
	if err := guard(dir, ctx.Done()); err != nil {
		fs.log.Warn("cannot start the guard", "error", err)
	}
	return m, nil
}

// addProcessors gives the scheduler of a small machine some that stay idle. A thread that waits for
// the kernel's next call keeps one. With none to spare, Go takes that away and wakes another
// thread for it, after nearly every call.
func addProcessors() {
	const least = 4
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < least {
		runtime.GOMAXPROCS(least)
	}
}

// flush stores the writes to files that are still open.
func (m *mount) flush() (err error) {
	fs := m.fs
	open := fs.openInodes()
	fs.mu.Lock()
	for _, n := range open {
		fs.dropData(n) // which has the kernel write back what is mapped
	}
	fs.awaitNotices()
	fs.mu.Unlock()
	for _, n := range open {
		_, failed := fs.commitInode(fs.ctx, n)
		err = cmp.Or(err, failed)
	}
	fs.view().Delegations.Return(fs.ctx)
	return cmp.Or(err, fs.view().Home.Flush())
}

// end unmounts. With force it does so although programs are using the mount, whose
// writes so far are kept.
func (m *mount) end(force bool) error {
	// The kernel reports the last close of a file a moment after it has returned.
	err := unmount(m.Dir, false)
	for wait := 5 * time.Millisecond; errors.Is(err, errBusy) && wait < 200*time.Millisecond; wait *= 2 {
		time.Sleep(wait)
		err = unmount(m.Dir, false)
	}
	if errors.Is(err, errBusy) && !force {
		return fault.Precondition.Errorf("cannot unmount %s: %w", m.Dir, err).
			WithHint("close its files and leave it, or add --force; `fuser -vm %s` shows who is there", m.Dir)
	}
	if err != nil && !force {
		return err
	}
	if err != nil {
		err = unmount(m.Dir, true)
	} else {
		select { // another mount namespace may have a copy
		case <-m.ended:
		case <-time.After(noticeWait):
		}
	}
	err = errors.Join(err, m.flush())
	m.stop()
	_, buried := Recover(m.Dir) // a daemon that was killed in a swap leaves one beneath
	return errors.Join(err, buried)
}
