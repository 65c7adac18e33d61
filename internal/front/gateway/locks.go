package gateway

import (
	"crypto/rand"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/share"
	"golang.org/x/net/webdav"
)

type lockToken string

// lock is an exclusive write lock of WebDAV.
type lock struct {
	path    share.Path
	details webdav.LockDetails
	expires time.Time
}

func (l lock) covers(p share.Path) bool {
	return p == l.path || (!l.details.ZeroDepth && within(p, l.path))
}

// touch is a path that a change writes.
type touch struct {
	path share.Path
	// name is set if it is made or removed, which also changes its directory and all below it.
	name bool
}

func (l lock) forbids(t touch) bool {
	return l.covers(t.path) || (t.name && (within(l.path, t.path) || l.path == parentOf(t.path)))
}

// lockTable holds the locks of one link. The table of package webdav would not do: it has
// no bound, lets a directory be deleted around a locked file, and keeps that file's lock.
type lockTable struct {
	// granting is shared by changes from their last check until they are made.
	granting sync.RWMutex

	mu    sync.Mutex // guards locks
	locks map[lockToken]lock
}

// expire needs t.mu.
func (t *lockTable) expire() {
	now := time.Now()
	maps.DeleteFunc(t.locks, func(_ lockToken, l lock) bool { return now.After(l.expires) })
}

// protects reports whether a token is that of a lock on p, or on its directory.
func (t *lockTable) protects(token lockToken, p share.Path) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	l, ok := t.locks[token]
	return ok && time.Now().Before(l.expires) && l.forbids(touch{p, true})
}

// check refuses a change that meets a lock whose token is not among those held.
func (t *lockTable) check(held []lockToken, touches ...touch) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire()
	for token, l := range t.locks {
		if slices.ContainsFunc(touches, l.forbids) && !slices.Contains(held, token) {
			return refuse(http.StatusLocked, "%s is locked", l.path)
		}
	}
	return nil
}

// drop ends the locks of a tree that is gone.
func (t *lockTable) drop(p share.Path) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.locks, func(_ lockToken, l lock) bool { return within(l.path, p) })
}

// pathLocks is the [webdav.LockSystem] of one LOCK or UNLOCK, for the path of that request.
type pathLocks struct {
	*lockTable
	path share.Path
}

// Confirm is never called for these two methods.
func (pathLocks) Confirm(time.Time, string, string, ...webdav.Condition) (func(), error) {
	return nil, webdav.ErrConfirmationFailed
}

func (t pathLocks) Create(now time.Time, details webdav.LockDetails) (string, error) {
	if len(details.OwnerXML) > maxLockOwner {
		return "", refuse(http.StatusRequestEntityTooLarge, "the owner of a lock may have %d bytes", maxLockOwner)
	}
	t.granting.Lock()
	defer t.granting.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire()
	wanted := lock{t.path, details, now.Add(details.Duration)}
	for _, l := range t.locks {
		if l.covers(wanted.path) || wanted.covers(l.path) {
			return "", webdav.ErrLocked
		}
	}
	if len(t.locks) >= maxLocks {
		return "", refuse(http.StatusInsufficientStorage, "a link may hold %d locks", maxLocks)
	}
	if t.locks == nil {
		t.locks = map[lockToken]lock{}
	}
	token := "urn:ivy:lock:" + rand.Text()
	t.locks[lockToken(token)] = wanted
	return token, nil
}

func (t pathLocks) Refresh(now time.Time, token string, duration time.Duration) (webdav.LockDetails, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire()
	l, ok := t.locks[lockToken(token)]
	if !ok || !l.covers(t.path) {
		return webdav.LockDetails{}, webdav.ErrNoSuchLock
	}
	l.details.Duration = duration
	l.expires = now.Add(duration)
	t.locks[lockToken(token)] = l
	return l.details, nil
}

func (t pathLocks) Unlock(_ time.Time, token string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire()
	l, ok := t.locks[lockToken(token)]
	if !ok || !l.covers(t.path) {
		return webdav.ErrNoSuchLock
	}
	delete(t.locks, lockToken(token))
	return nil
}
