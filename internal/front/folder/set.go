package folder

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
)

const specsFile = "folders"

// Set is the folders of a home. It is safe for concurrent use.
type Set struct {
	home   *home.Home
	opened time.Time

	changing sync.Mutex // held to add, remove or resume; before mu

	mu       sync.Mutex // guards the fields below
	specs    []Spec
	running  map[ID]*Folder
	arriving string // the directory of a folder that is being added
	broken   error  // the list cannot be read
}

// Open starts the folders that h has.
func Open(h *home.Home) *Set {
	s := &Set{home: h, opened: time.Now(), running: map[ID]*Folder{}}
	h.Attach(s.attacher())
	b, err := os.ReadFile(s.file())
	if err == nil {
		s.specs, err = codec.Decode[[]Spec](b)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.specs, s.broken = nil, fault.Failure.Errorf("cannot read the list of folders: %w", err).
			WithHint("remove %s, run `ivy daemon stop`, and add the folders again", s.file())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, spec := range s.specs {
		s.running[spec.ID] = s.start(spec, false)
	}
	return s
}

func (s *Set) file() string { return filepath.Join(s.home.Dir(), specsFile) }

func (s *Set) ledger(id ID) ledger {
	return ledger{db: s.home.Index(), prefix: keyLedger + id.String()}
}

// edit changes the list of folders, on disk first.
func (s *Set) edit(change func([]Spec) []Spec) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return s.broken
	}
	specs := change(slices.Clone(s.specs))
	if err := disk.Replace(s.file(), codec.Encode(specs)); err != nil {
		return err
	}
	s.specs = specs
	return nil
}

// hold stores the reason for a pause, so that it lasts across restarts.
func (s *Set) hold(id ID, pause *Pause) error {
	return s.edit(func(specs []Spec) []Spec {
		for i := range specs {
			if specs[i].ID == id {
				specs[i].Held = pause.Reason
				specs[i].HeldFor = pause.Cause
			}
		}
		return specs
	})
}

func (s *Set) folders() (list []*Folder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.running {
		list = append(list, f)
	}
	slices.SortFunc(list, func(a, b *Folder) int { return strings.Compare(a.spec.Dir, b.spec.Dir) })
	return list
}

// Busy reports whether there is a folder.
func (s *Set) Busy() bool { return len(s.folders()) > 0 }

// Close stops the folders. They catch up when the home is next opened.
func (s *Set) Close() error {
	for _, f := range s.folders() {
		f.close()
	}
	return nil
}

// List returns the folders, sorted by directory.
func (s *Set) List() (list []Status, err error) {
	for _, f := range s.folders() {
		list = append(list, f.Status())
	}
	return list, s.broken
}

// Sync returns once each folder is in step with what the home holds, or has
// stopped. With rescan it does not rely on notifications.
func (s *Set) Sync(ctx context.Context, rescan bool) error {
	folders := s.folders()
	return parallel(ctx, len(folders), func(i int) error { return folders[i].sync(ctx, rescan) })
}

// Publish waits until connected members have what the folders have stored. The warnings
// name those who turn out not to.
func (s *Set) Publish(ctx context.Context) (warnings []string) {
	for _, f := range s.folders() {
		warnings = append(warnings, s.home.Publish(ctx, f.spec.View)...)
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}
