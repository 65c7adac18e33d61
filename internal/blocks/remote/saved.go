package remote

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Name is what a home calls a remote. It is also the name of its file there.
type Name string

var nameForm = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]{0,63}$`)

// Check refuses a name that is not valid. It does not quote one, which may be a misplaced URL.
func (n Name) Check() error {
	if !nameForm.MatchString(string(n)) {
		return fault.Usage.Errorf("the name of a remote has 1 to 64 letters, digits, dots, hyphens and underscores").
			WithHint("as in `ivy remote add usb /media/usb/ivy`")
	}
	return nil
}

// saved is what the home remembers of a remote. A value that was stored is never changed.
type saved struct {
	Location backend.Location `json:"location"`
	// Views are those that it carries. With none, it waits for the home's first.
	Views []objects.ID `json:"views"`
	// Replaced are views whose last records it carries, although others have taken their place.
	Replaced []objects.ID `json:"replaced,omitempty"`
	// Lazy is for the views that it brings.
	Lazy bool `json:"lazy,omitempty"`
	// Head is this machine's newest.
	Head []byte `json:"head,omitempty"`
	// Sent has the records of each view that were found there, as an encoded vector.
	Sent     map[objects.ID][]byte `json:"sent,omitempty"`
	LastPush time.Time             `json:"last_push,omitzero"`
	LastPull time.Time             `json:"last_pull,omitzero"`
	Bytes    int64                 `json:"bytes"`
}

func (s *saved) carry(view objects.ID) {
	if !slices.Contains(s.Views, view) {
		s.Views = append(slices.Clone(s.Views), view)
	}
}

func (s *saved) forget(view objects.ID) {
	isIt := func(id objects.ID) bool { return id == view }
	s.Views = slices.DeleteFunc(slices.Clone(s.Views), isIt)
	s.Replaced = slices.DeleteFunc(slices.Clone(s.Replaced), isIt)
}

func (s saved) sentOf(view objects.ID) refs.Vector {
	sent, _ := codec.Decode[refs.Vector](s.Sent[view]) // the next push finds out again
	return sent
}

func (s *saved) setSent(sent map[objects.ID]refs.Vector) {
	s.Sent = map[objects.ID][]byte{}
	for view, tips := range sent {
		s.Sent[view] = codec.Encode(tips)
	}
}

func (s *Set) fileOf(name Name) string { return filepath.Join(s.Dir, string(name)) }

func (s *Set) load(name Name) (state saved, err error) {
	data, err := os.ReadFile(s.fileOf(name))
	if err == nil && json.Unmarshal(data, &state) != nil { // its error could quote a credential
		err = fault.Failure.Errorf("%s is damaged", s.fileOf(name)).WithHint("add the remote again")
	}
	return state, err
}

func (r *Remote) saved() saved { return *r.state.Load() }

// update changes the state durably.
func (r *Remote) update(change func(*saved)) error {
	r.saving.Lock()
	defer r.saving.Unlock()
	next := r.saved()
	change(&next)
	if err := r.write(next); err != nil {
		return err
	}
	r.state.Store(&next)
	return nil
}

// note changes what is only shown, and writes it out if that says more than a time.
func (r *Remote) note(change func(*saved)) {
	r.saving.Lock()
	defer r.saving.Unlock()
	before, next := r.saved(), r.saved()
	change(&next)
	r.state.Store(&next)
	if maps.EqualFunc(before.Sent, next.Sent, slices.Equal) && time.Since(r.savedAt) < time.Hour {
		return
	}
	if err := r.write(next); err != nil {
		r.set.Log.Warn("cannot note the state of a remote", "remote", r.name, "error", err)
	}
}

// write needs r.saving.
func (r *Remote) write(state saved) error {
	if !r.listed {
		return nil
	}
	data, err := json.Marshal(state)
	if err == nil {
		err = os.MkdirAll(r.set.Dir, 0o700)
	}
	if err == nil {
		err = disk.Replace(r.set.fileOf(r.name), data)
	}
	r.savedAt = time.Now()
	return err
}
