package transfer

import (
	"context"
	"math"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

func (s *Session) itemOf(ctx context.Context, state *tree.State, e tree.Entry) (it item, err error) {
	if s.Issuer != nil {
		return remoteItem(e), nil
	}
	it = item{name: e.Name(), Info: Info{Type: e.Type, Size: e.Size, Mode: fold.SafeMode(e, s.Self), Mtime: e.Mtime.UnixNano()}}
	if e.Type == tree.File {
		it.content, err = state.Content(ctx, e)
	} else {
		it.extra = &extra{target: e.Target}
	}
	return it, err
}

// create makes a file or symlink under a name that must be free. If it fails, it
// leaves nothing. Old, unless it is nil, is what it will replace.
func (s *Session) create(ctx context.Context, d Dir, name string, it *item, old *unix.Stat_t) (err error) {
	if it.Type == tree.Symlink {
		if err := retry(func() error { return unix.Symlinkat(it.target, d.fd, name) }); err != nil {
			return d.failure("write", it.name, err)
		}
		if old != nil {
			_ = unix.Fchownat(d.fd, name, int(old.Uid), int(old.Gid), unix.AT_SYMLINK_NOFOLLOW) // it gives no access
		}
		_ = d.SetMtime(name, it.Mtime) // not every disk keeps one for a symlink
		return nil
	}
	mode := it.Mode & 0o777
	if old != nil || d.disk.NoModes {
		mode = 0o600 // until it is known who may open it
	}
	fd, err := openat(d.fd, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, mode)
	if err != nil {
		return d.refusal("write", it.name, err)
	}
	sink := &fileSink{fd: fd, progress: s.progress()}
	err = s.stream(ctx, it, math.MaxInt64, sink)
	if err == nil {
		sink.finish()
	}
	switch { // last, since writing clears setuid
	case err != nil || sink.err != nil:
	case old != nil:
		sink.err = d.succeed(fd, it.name, old, it.Mode)
	default:
		sink.err = d.initMode(fd, it.Mode)
	}
	if closeErr := unix.Close(fd); sink.err == nil {
		sink.err = closeErr
	}
	if sink.err != nil {
		err = d.failure("write", it.name, sink.err)
	} else if err == nil {
		err = d.SetMtime(name, it.Mtime)
	}
	if err != nil {
		_ = d.Remove(name, false)
	}
	return err
}

// stream sends at most the first n bytes of a file.
func (s *Session) stream(ctx context.Context, it *item, n int64, sink objects.Sink) error {
	if s.Issuer != nil {
		return s.Issuer.ReadRange(ctx, it.issuer.path, 0, min(n, it.Size), sink)
	}
	return s.Vault.Stream(ctx, it.content, 0, min(n, it.content.Size), sink)
}

// fileSink leaves holes for runs of zeros.
type fileSink struct {
	fd       int
	at, size int64
	progress Progress
	err      error
}

func (f *fileSink) Write(p []byte) (written int, err error) {
	for written < len(p) && f.err == nil {
		f.err = retry(func() error {
			n, err := unix.Pwrite(f.fd, p[written:], f.at)
			written += max(n, 0)
			f.at += int64(max(n, 0))
			return err
		})
	}
	f.size = f.at
	f.progress.Add(int64(written))
	return written, f.err
}

func (f *fileSink) Zeros(n int64) error {
	f.at += n
	f.progress.Add(n)
	return nil
}

func (f *fileSink) finish() {
	if f.size < f.at {
		f.err = retry(func() error { return unix.Ftruncate(f.fd, f.at) })
	}
}
