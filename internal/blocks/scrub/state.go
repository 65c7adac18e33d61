package scrub

import (
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/objects"
)

// storeDir names a store: one that a node keeps elsewhere by its directory.
type storeDir string

const ownStore storeDir = ""

// state is what outlives the daemon. It is a file of its own, so that damage to the
// store cannot take it along.
type state struct {
	// Began and Ended are the times of the last whole pass.
	Began, Ended time.Time
	// Pass is nil between two.
	Pass *pass
	// Segments are those that still have bad bytes.
	Segments map[storeDir][]objects.SegmentID
	// Lost are blocks of the home's own, and Held those that it should hold for others.
	Lost, Held []objects.ID
	// Faults are those of the views. Unhealed counts the Held that were sought in vain.
	Faults   []Fault
	Unhealed int
}

// pass is one reading of everything.
type pass struct {
	Began time.Time
	Beats map[storeDir]objects.Beat
}

func (p *pass) read() (n int64) {
	for _, beat := range p.Beats {
		n += beat.Read
	}
	return n
}

func (st state) damaged() bool {
	return len(st.Segments)+len(st.Lost)+len(st.Held)+len(st.Faults) > 0
}

func (st state) faults() []Fault {
	faults := slices.Clone(st.Faults)
	if st.Unhealed > 0 {
		faults = append(faults, heldFault(st.Unhealed))
	}
	return faults
}

// current returns a copy of the state. Its lists are replaced, and never changed.
func (s *Service) current() state {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.state
	st.Segments = maps.Clone(st.Segments)
	if st.Pass != nil {
		st.Pass = &pass{st.Pass.Began, maps.Clone(st.Pass.Beats)}
	}
	return st
}

func (s *Service) change(edit func(*state)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit(&s.state)
}

// load starts afresh if the file cannot be read, since the next pass finds it all again.
func (s *Service) load() {
	data, err := os.ReadFile(s.File)
	if err == nil {
		err = json.Unmarshal(data, &s.state)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.Log.Warn("ignoring what is saved of the last scrub", "error", err)
		s.state = state{}
	}
	if s.state.Segments == nil {
		s.state.Segments = map[storeDir][]objects.SegmentID{}
	}
	if p := s.state.Pass; p != nil && p.Beats == nil {
		s.state.Pass = nil
	}
}

// save only logs a failure, so that a full disk is still scrubbed.
func (s *Service) save() {
	s.saving.Lock()
	defer s.saving.Unlock()
	data, err := json.Marshal(s.current())
	if err == nil {
		err = disk.Replace(s.File, data)
	}
	if err != nil {
		s.Log.Warn("cannot save the state of scrubbing", "error", err)
	}
}
