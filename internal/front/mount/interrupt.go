package mount

import (
	"context"
	"sync"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

const (
	// signalPoll is how often the caller of a slow call is looked at.
	signalPoll = 50 * time.Millisecond
	// patience is how long a call goes on although its caller was asked to stop. Few
	// programs expect EINTR from a file, so only one that is stuck gets it.
	patience = time.Second
)

// callKind says what may end a call early. The death of its caller ends any.
type callKind int

const (
	// repeatable calls have changed nothing when they fail with EINTR.
	repeatable callKind = iota
	// reading is repeatable, but may stand for a page fault, where an error is SIGBUS.
	reading
	// storing calls carry writes, which a program would take for lost after EINTR.
	storing
)

// signalled is what the signals that wait for a caller ask of it.
type signalled int

const (
	undisturbed signalled = iota
	askedToStop           // it has a handler for SIGINT, SIGQUIT or SIGTERM
	dying
)

// call returns the context for a call's waits, which ends once the caller is to stop.
//
// It looks at the caller's signals, since the kernel's interrupt does not tell enough. That
// comes for harmless signals too, only once for a call, and never for a read ahead or for
// the close of a process that is exiting.
func (fs *fileSystem) call(in *fuse.InHeader, kind callKind) (ctx context.Context, done func()) {
	ctx, cancel := context.WithCancel(fs.ctx)
	c := &call{kind: kind, caller: thread(in.Pid), ctx: ctx, cancel: cancel}
	fs.calls.add(c)
	return ctx, func() {
		fs.calls.remove(c)
		cancel()
	}
}

func (kind callKind) endsFor(caller thread, waited time.Duration) bool {
	state := signalsOf(caller)
	if state != askedToStop {
		return state == dying
	}
	return waited >= patience && (kind == repeatable || kind == reading && inSystemCall(caller))
}

// waitLock is a mutex whose holder may be waiting for the network, so that those who wait
// for it must be able to give up.
type waitLock struct {
	once sync.Once
	held chan struct{}
}

func (l *waitLock) acquire(ctx context.Context) error {
	l.once.Do(func() { l.held = make(chan struct{}, 1) })
	select {
	case l.held <- struct{}{}:
		return nil
	default:
	}
	select {
	case l.held <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *waitLock) Lock() { _ = l.acquire(context.Background()) } // that never ends

func (l *waitLock) Unlock() { <-l.held }

// contentOf returns the bytes of e. To join concurrent writes the tree may fetch blocks,
// which no context ends, so that goes on by itself if the caller gives up.
func (fs *fileSystem) contentOf(ctx context.Context, s *tree.State, e tree.Entry) (objects.Content, error) {
	if _, plain := fold.Plain(e); plain {
		return s.Content(ctx, e)
	}
	var c objects.Content
	joined := make(chan error, 1)
	fs.view().Home.Go(func(context.Context) {
		var err error
		c, err = s.Content(ctx, e)
		joined <- err
	})
	select {
	case err := <-joined:
		return c, err
	case <-ctx.Done():
		return objects.Content{}, ctx.Err()
	}
}
