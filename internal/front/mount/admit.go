package mount

import (
	"context"
	"maps"
	"slices"
	"syscall"
	"time"

	"example.org/ivy/tree"
)

const (
	// doubtTime is how long after the kernel has dropped a name an open by that name may still
	// arrive. It is more than a lease: a daemon that stalls for longer counts as apart.
	doubtTime = 5 * time.Second
	// retryTime is how long a thread that got ESTALE is expected back. Its lookups may wait for
	// other members.
	retryTime = time.Minute
)

// thread is the ID of a caller.
type thread uint32

// unseen stands for all the callers that are outside the daemon's PID namespace.
const unseen thread = 0

// admit lets an open go ahead once the kernel has heard of all changes. If the path that led
// here may have changed, it returns ESTALE. The kernel then looks up each name of that path
// again, and tries once more, so the second try is let in.
func (fs *fileSystem) admit(ctx context.Context, n *inode, caller thread) error {
	began, retrying := time.Now(), fs.endRetry(caller)
	if err := fs.catchUp(ctx, n.layer); err != nil {
		return err
	}
	if err := fs.visitUnlocked(ctx, n); err != nil {
		return err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.awaitNotices()
	switch {
	case caller == unseen: // its second try cannot be told from another's first
		if n.misplaced > 0 || n.dropped.After(began) {
			return syscall.ESTALE
		}
	case !retrying && n.pathInDoubt():
		maps.DeleteFunc(fs.sentBack, func(_ thread, since time.Time) bool { return time.Since(since) > retryTime })
		fs.sentBack[caller] = time.Now()
		return syscall.ESTALE
	}
	return fs.ctx.Err()
}

// endRetry reports whether the caller was sent back to look its path up again.
func (fs *fileSystem) endRetry(caller thread) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	since, found := fs.sentBack[caller]
	delete(fs.sentBack, caller)
	return found && time.Since(since) <= retryTime
}

// pathInDoubt reports whether the kernel may have come to n by a name that is wrong. It needs fs.mu.
func (n *inode) pathInDoubt() bool {
	return n.nameInDoubt() || slices.ContainsFunc(n.places, func(p place) bool {
		dir := p.dir
		for range tree.MaxDepth { // outdated places can form a cycle
			if dir.nameInDoubt() || len(dir.places) == 0 {
				break
			}
			dir = dir.places[0].dir
		}
		return dir.nameInDoubt()
	})
}

func (n *inode) nameInDoubt() bool {
	return n.dropping > 0 || !n.dropped.IsZero() && time.Since(n.dropped) < doubtTime
}
