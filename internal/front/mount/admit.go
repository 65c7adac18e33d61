package mount

import (
	"context"
	"maps"
	"syscall"
	"time"
)

// retryTime is how long a thread that got ESTALE is expected back.
const retryTime = time.Second

// thread is the ID of a caller, or 0 for one that the daemon cannot see.
type thread uint32

// admit lets an open go ahead once the kernel has heard of all changes. If the path that led
// here may have changed, it returns ESTALE. The kernel then looks up each name of that path
// again, and tries once more, so the second try is let in.
func (fs *fileSystem) admit(ctx context.Context, n *inode, caller thread) error {
	if err := fs.catchUp(ctx, n.layer); err != nil {
		return err
	}
	if err := fs.visitUnlocked(ctx, n); err != nil {
		return err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.awaitNotices()
	retrying := fs.sentBack.take(caller)
	if n.lostName && !retrying {
		fs.sentBack.add(caller)
		return syscall.ESTALE
	}
	return fs.ctx.Err()
}

// sentBack says since when each thread is looking its path up again. It needs fs.mu.
type sentBack map[thread]time.Time

func (all sentBack) add(caller thread) {
	maps.DeleteFunc(all, func(_ thread, since time.Time) bool { return time.Since(since) > retryTime })
	all[caller] = time.Now()
}

// take reports whether the caller is on its second try, which ends with that.
func (all sentBack) take(caller thread) bool {
	since, found := all[caller]
	delete(all, caller)
	return found && time.Since(since) <= retryTime
}
