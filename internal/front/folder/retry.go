package folder

import (
	"errors"
	"io/fs"
	"maps"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
)

const (
	maxDoublings = 4 // of retryEvery
	// maxRaces is how many passes in a row may find that a path has changed under them.
	maxRaces = 8
)

var errRestless = errors.New("it kept changing, or the disk does not keep it as it was written")

// backoff spaces the tries of something that keeps failing. The zero value is due.
type backoff struct {
	failures int
	next     time.Time
}

func (b backoff) due() bool { return !time.Now().Before(b.next) }

// failed counts only tries that were due, so that asking for a sync delays no retry.
func (b backoff) failed() backoff {
	if !b.due() {
		return b
	}
	return backoff{b.failures + 1, time.Now().Add(retryEvery << min(b.failures, maxDoublings))}
}

// setback is what is remembered of a skipped path.
type setback struct {
	backoff
	// err is set if fetching shared over local failed.
	err           error
	local, shared version
}

// retries keeps a folder from trying the same thing without end.
type retries struct {
	whole backoff // of a folder that has failed
	paths map[tree.Path]setback
	races map[tree.Path]int
}

// raced is for a path that changed while the pass worked on it. It reports whether
// the next pass may try again at once.
func (p *pass) raced(path tree.Path) bool {
	p.skipping.Lock()
	defer p.skipping.Unlock()
	p.races[path] = p.retries.races[path] + 1
	return p.races[path] < maxRaces
}

// holdsBack skips a file whose last fetch failed, until its retry is due. Else the events
// that a failed fetch causes would start the next one.
func (p *pass) holdsBack(it *item) bool {
	s := p.retries.paths[it.path]
	if p.urgent || s.err == nil || s.due() || !s.shared.same(it.shared) || !s.local.same(it.local) {
		return false
	}
	p.skip(it, s.err)
	return true
}

// noteFetches remembers which files were skipped after their bytes had been written.
func (p *pass) noteFetches(files []*item) {
	for _, it := range files {
		s := p.retries.paths[it.path]
		s.err, s.local, s.shared = p.skips[it.path], it.local, it.shared
		if errors.Is(s.err, fs.ErrPermission) || isPassing(s.err) {
			s.err = nil
		}
		if p.skips[it.path] != nil {
			p.retries.paths[it.path] = s
		}
	}
}

// isPassing reports whether err may end at any moment, and costs little to meet again.
func isPassing(err error) bool {
	return fault.KindOf(err) == fault.Unreachable || errors.Is(err, transfer.ErrInUse) ||
		errors.Is(err, errUnmounted) || errors.Is(err, errCovered)
}

// madeRoom brings forward the fetches that may have lacked a name or space.
func (r *retries) madeRoom() {
	for path, s := range r.paths {
		if s.err != nil {
			r.paths[path] = setback{backoff: backoff{failures: s.failures}}
		}
	}
}

// learn takes in the outcome of a pass.
func (r *retries) learn(p *pass, err error) {
	if err != nil {
		r.whole = r.whole.failed()
		return
	}
	r.whole, r.races = backoff{}, p.races
	maps.DeleteFunc(r.paths, func(path tree.Path, _ setback) bool { return p.old[path] == nil && p.skips[path] == nil })
	for path, why := range p.skips {
		s := r.paths[path]
		if isPassing(why) {
			s.failures = 0
		}
		s.backoff = s.failed()
		r.paths[path] = s
	}
}

// retrySkipped has the next pass look at the skipped paths that are due.
func (f *Folder) retrySkipped() {
	for path, err := range f.skipped { // only this goroutine changes it
		if f.retries.paths[path].due() && fault.KindOf(err) != fault.Denied {
			f.inbox.addLocal(path, true, false)
		}
	}
}
