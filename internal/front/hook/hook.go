// Package hook runs a home's commands on changes, conflicts and faults.
//
// Each hook has a directory in the home. One goroutine writes events to the queue there, and
// only then notes how far it has read. Another runs the command, and only after a success
// takes events off the queue. So a crash may repeat an event, and never loses one.
package hook

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
)

// The entries of a hook's directory.
const (
	stateFile  = "state"
	queueDir   = "queue"
	ownDir     = "own"
	lockFile   = "lock"
	inputFile  = "input"
	outputFile = "output"
)

const maxBackoff = 5 * time.Minute

type hook struct {
	set   *Set
	dir   string
	spec  Spec
	queue *queue

	delivering *worker.Group
	collecting *worker.Group // guarded by the set's changing

	mu         sync.Mutex // guards the fields below
	state      saved
	running    bool
	collectErr error
	deliverErr error
}

func (s *Set) load(dir string) (*hook, error) {
	b, err := os.ReadFile(filepath.Join(dir, stateFile))
	if err != nil {
		return nil, err
	}
	h := &hook{set: s, dir: dir}
	h.state, err = codec.Decode[saved](b)
	if err != nil {
		return nil, err
	}
	h.spec = h.state.spec()
	h.queue, err = openQueue(filepath.Join(dir, queueDir))
	return h, err
}

func (h *hook) start() {
	h.delivering = worker.NewGroup(context.Background())
	h.delivering.Go(h.keepDelivering)
	h.startCollecting()
}

func (h *hook) stop() {
	h.delivering.Stop()
	h.collecting.Stop()
}

func (h *hook) saved() saved {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.state
}

// save changes the state, on disk first.
func (h *hook) save(change func(*saved)) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	next := h.state
	change(&next)
	if err := disk.Replace(filepath.Join(h.dir, stateFile), codec.Encode(next)); err != nil {
		return err
	}
	h.state = next
	return nil
}

// note changes what only status shows.
func (h *hook) note(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
}

// Status is how a hook is doing.
type Status struct {
	Spec
	View objects.ID
	// Last is nil until a run has ended.
	Last    *Run
	Running bool
	// Pending counts the events that no run has yet succeeded on.
	Pending int
	// Err says why it is failing.
	Err error
	// Output is the file with the end of what the last run printed.
	Output string
}

func (h *hook) status() Status {
	pending := h.queue.pending()
	h.mu.Lock()
	defer h.mu.Unlock()
	s := Status{Spec: h.spec, View: h.state.View, Running: h.running, Pending: pending, Output: filepath.Join(h.dir, outputFile)}
	if h.state.Started != 0 {
		s.Last = &Run{time.Unix(0, h.state.Started), h.state.Exit, string(h.state.Said)}
	}
	switch {
	case h.collectErr != nil:
		s.Err = fmt.Errorf("cannot read its events: %w", h.collectErr)
	case h.deliverErr != nil:
		s.Err = h.deliverErr
	case s.Last == nil || s.Last.Exit == 0:
	case s.Last.Said == "":
		s.Err = fmt.Errorf("exit status %d", s.Last.Exit)
	default:
		s.Err = fmt.Errorf("exit status %d: %s", s.Last.Exit, s.Last.Said)
	}
	return s
}
