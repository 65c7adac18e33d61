package links

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/scope"
	"example.org/ivy/internal/share/token"
)

const (
	// maxCalls is how many requests one link may have in progress.
	maxCalls = 128
	// noteUseEvery keeps a busy link from syncing its file at each request.
	noteUseEvery = time.Minute
)

// errVoid does not tell a link that has lapsed from one that never was.
var errVoid = fault.Denied.Errorf("the link has lapsed, was withdrawn, or was not issued there").
	WithHint("ask its issuer for a new one")

var errMoved = fault.Unreachable.Errorf("the issuer has put another view behind the link").WithHint("try again")

// issued is a link that the home serves.
type issued struct {
	set     *Set
	id      token.ID
	name    Name
	created int64
	expires time.Time
	quota   *scope.Quota // nil unless it may write

	saving sync.Mutex // orders the writes of its file; before mu

	mu        sync.Mutex // guards what follows
	state     saved
	savedUse  int64
	withdrawn bool
	calls     map[*call]bool
}

// call is a request in progress.
type call struct{ cancel context.CancelCauseFunc }

func (s *Set) newIssued(state saved) *issued {
	l := &issued{set: s, id: state.Hash.ID(), name: state.Name, created: state.Created, expires: timeOf(state.Expires)}
	l.state = state
	l.savedUse = state.LastUsed
	l.calls = map[*call]bool{}
	if state.Write {
		l.quota = &scope.Quota{Max: state.MaxSize, Save: l.saveOrLog}
		l.quota.Resume(state.Used)
	}
	return l
}

func (l *issued) file() string { return filepath.Join(l.set.dir(), string(l.id)) }

func (l *issued) lapsed() bool { return !l.expires.IsZero() && !time.Now().Before(l.expires) }

func (l *issued) saved() saved {
	l.mu.Lock()
	defer l.mu.Unlock()
	state := l.state
	if l.quota != nil {
		state.Used = l.quota.Used()
	}
	return state
}

// update changes the link, and writes its file.
func (l *issued) update(change func(*saved)) error {
	l.saving.Lock()
	defer l.saving.Unlock()
	l.mu.Lock()
	change(&l.state)
	l.savedUse = l.state.LastUsed
	withdrawn := l.withdrawn
	l.mu.Unlock()
	if withdrawn {
		return nil
	}
	return disk.Replace(l.file(), codec.Encode(l.saved()))
}

func (l *issued) saveOrLog() {
	if err := l.update(func(*saved) {}); err != nil {
		l.set.home.Log().Warn("cannot save what a link was used for", "link", l.id, "error", err)
	}
}

// flush saves the last use.
func (l *issued) flush() error {
	l.mu.Lock()
	current := l.savedUse == l.state.LastUsed
	l.mu.Unlock()
	if current {
		return nil
	}
	return l.update(func(*saved) {})
}

// withdraw ends the link for good.
func (l *issued) withdraw() error {
	l.saving.Lock()
	defer l.saving.Unlock()
	l.mu.Lock()
	l.withdrawn = true
	l.mu.Unlock()
	l.interrupt(errVoid)
	if err := os.Remove(l.file()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return disk.SyncDir(l.set.dir())
}

func (l *issued) interrupt(why error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c := range l.calls {
		c.cancel(why)
	}
}

// begin admits a request. Its context ends when the link does.
func (l *issued) begin(ctx context.Context) (_ context.Context, end func(), err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.withdrawn || l.lapsed() {
		return nil, nil, errVoid
	}
	if len(l.calls) >= maxCalls {
		return nil, nil, fault.Unreachable.Errorf("the link is past its limit of %d requests at once", maxCalls)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	c := &call{cancel: cancel}
	l.calls[c] = true
	stop := func() bool { return true }
	if !l.expires.IsZero() {
		stop = time.AfterFunc(time.Until(l.expires), func() { cancel(errVoid) }).Stop
	}
	l.state.LastUsed = time.Now().UnixMilli()
	if l.state.LastUsed-l.savedUse > noteUseEvery.Milliseconds() {
		l.savedUse = l.state.LastUsed
		l.set.workers.Go(func(context.Context) { l.saveOrLog() })
	}
	return ctx, func() {
		stop()
		cancel(nil)
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.calls, c)
	}, nil
}
