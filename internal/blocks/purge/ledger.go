package purge

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// These refs and a purge's ID hold its entry and, with a number, some of its versions.
const (
	refEntry    = "purge/"
	refVersions = "purge-list/"
	perRef      = 4096
)

// entry is what the home has decided and done about one purge. Its times are by its own clock.
type entry struct {
	ID    tombstone.ID `cbor:"1,keyasint"`
	Paths [][]byte     `cbor:"2,keyasint,omitempty"`
	// Signings are the tombstones that count, and Views those that they reach.
	Signings []signing    `cbor:"3,keyasint,omitempty"`
	Views    []objects.ID `cbor:"4,keyasint,omitempty"`
	Arrived  int64        `cbor:"5,keyasint"`
	// Own is set if the user of this very home asked for it. Their key would not do, since it
	// may have been stolen.
	Own     bool `cbor:"6,keyasint,omitempty"`
	Refused bool `cbor:"7,keyasint,omitempty"`

	// Weighed says that the keeper withholds its blocks, and Settled that this is final.
	Weighed bool `cbor:"8,keyasint,omitempty"`
	Settled bool `cbor:"9,keyasint,omitempty"`
	// Begun is set before the first block goes, Erased once all of this home's copies have, and
	// Cleared once those that other machines sent to remotes and storage nodes have too.
	Begun   bool `cbor:"10,keyasint,omitempty"`
	Erased  bool `cbor:"11,keyasint,omitempty"`
	Cleared bool `cbor:"12,keyasint,omitempty"`
	// Released is when storage nodes were last told to free its blocks.
	Released int64 `cbor:"13,keyasint,omitempty"`
	// Heard has the answers of members who cannot write theirs.
	Heard []heard `cbor:"14,keyasint,omitempty"`
	// Told has this machine's own answers, as it has written them.
	Told []answered `cbor:"15,keyasint,omitempty"`

	versions []record.Version
}

type signing struct {
	_      struct{} `cbor:",toarray"`
	View   objects.ID
	Record refs.Tip
}

type answered struct {
	_      struct{} `cbor:",toarray"`
	View   objects.ID
	Answer tombstone.Answer
}

type heard struct {
	_      struct{} `cbor:",toarray"`
	Member refs.Key
	Answer tombstone.Answer
}

func (e *entry) paths() (paths []tree.Path) {
	for _, p := range e.Paths {
		paths = append(paths, tree.Path(p))
	}
	return paths
}

func (e *entry) answer() tombstone.Answer {
	switch {
	case e.Refused:
		return tombstone.Refused
	case e.Erased:
		return tombstone.Erased
	}
	return tombstone.Waiting
}

func (e *entry) fate() fold.Fate {
	switch {
	case e.Refused:
		return fold.Refused
	case e.Begun:
		return fold.Erased
	}
	return fold.Hidden
}

// due returns when the delay ends.
func (s *Service) due(e *entry) time.Time { return time.Unix(0, e.Arrived).Add(s.Delay()) }

func (s *Service) overdue(e *entry) bool { return !time.Now().Before(s.due(e)) }

// nextDue returns when the next delay ends.
func (s *Service) nextDue() (next time.Time) {
	for _, e := range s.entries() {
		if !e.Refused && !s.overdue(&e) {
			next = worker.Sooner(next, s.due(&e))
		}
	}
	return next
}

// entries returns copies of those that have a tombstone, the oldest first.
func (s *Service) entries() (list []entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.ledger {
		if len(e.Signings) > 0 {
			list = append(list, *e)
		}
	}
	slices.SortFunc(list, func(a, b entry) int { return cmp.Or(cmp.Compare(a.Arrived, b.Arrived), a.ID.Compare(b.ID)) })
	return list
}

func versionsRef(id tombstone.ID, n int) string { return fmt.Sprintf("%s%s/%08d", refVersions, id, n) }

func (s *Service) load() error {
	s.ledger = map[tombstone.ID]*entry{}
	stored, err := s.Store.Refs(refEntry)
	if err != nil {
		return err
	}
	for _, ref := range stored {
		e, err := codec.Decode[entry](ref.Value)
		if err == nil {
			e.versions, err = s.loadVersions(e.ID)
		}
		if err != nil {
			return fmt.Errorf("read the list of purges: %w", err)
		}
		s.ledger[e.ID] = &e
	}
	return nil
}

func (s *Service) loadVersions(id tombstone.ID) (versions []record.Version, err error) {
	stored, err := s.Store.Refs(refVersions + id.String())
	for _, ref := range stored {
		more, err := codec.Decode[[]record.Version](ref.Value)
		if err != nil {
			return nil, err
		}
		versions = append(versions, more...)
	}
	return versions, err
}

// entryFor returns the entry of a tombstone, which it makes if need be. It needs s.mu, as
// do save and setGates.
func (s *Service) entryFor(t tombstone.Tombstone) (*entry, error) {
	if e := s.ledger[t.ID]; e != nil {
		return e, nil
	}
	n := 0
	for versions := range slices.Chunk(t.Versions, perRef) {
		if err := s.Store.SetRefs(objects.Ref{Name: versionsRef(t.ID, n), Value: codec.Encode(versions)}); err != nil {
			return nil, err
		}
		n++
	}
	e := &entry{ID: t.ID, versions: t.Versions}
	for _, p := range t.Paths {
		e.Paths = append(e.Paths, []byte(p))
	}
	s.ledger[t.ID] = e
	return e, nil
}

func (s *Service) save(e *entry) error {
	return s.Store.SetRefs(objects.Ref{Name: refEntry + e.ID.String(), Value: codec.Encode(e)})
}

// changed takes in a change to which versions are purged, or how.
func (s *Service) changed(e *entry) error {
	e.Weighed = false
	e.Settled = false
	s.changes++
	s.setGates()
	s.wake.Send()
	return s.save(e)
}

func (s *Service) setGates() {
	for view, gate := range s.gates {
		gate.Set(s.fates(view))
	}
}

func (s *Service) fates(view objects.ID) map[record.Version]fold.Fate {
	fates := map[record.Version]fold.Fate{}
	for _, e := range s.ledger {
		if !slices.Contains(e.Views, view) {
			continue
		}
		for _, v := range e.versions {
			fates[v] = max(fates[v], e.fate())
		}
	}
	return fates
}

// update changes an entry, and saves it.
func (s *Service) update(id tombstone.ID, change func(*entry)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(s.ledger[id])
	return s.save(s.ledger[id])
}

// Intend notes that this home's user asks for a purge. It comes before the tombstone is
// signed, so that a crash between the two cannot make the purge look like another's.
func (s *Service) Intend(t tombstone.Tombstone) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, err := s.entryFor(t)
	if err != nil {
		return err
	}
	e.Own = true
	e.Refused = false
	return s.changed(e)
}

// Refuse keeps this home's copies of the purge whose ID starts with prefix.
func (s *Service) Refuse(ctx context.Context, prefix string) error {
	if err := s.noticeAll(ctx); err != nil {
		return err
	}
	if err := s.refuse(prefix); err != nil {
		return err
	}
	if err := s.Store.Sync(); err != nil {
		return err
	}
	return s.tell(ctx)
}

func (s *Service) refuse(prefix string) error {
	const minPrefix = 6
	s.mu.Lock()
	defer s.mu.Unlock()
	wanted := strings.ToLower(strings.TrimSpace(prefix))
	found := slices.DeleteFunc(slices.Collect(maps.Values(s.ledger)), func(e *entry) bool {
		return len(e.Signings) == 0 || !strings.HasPrefix(e.ID.String(), wanted)
	})
	switch {
	case len(wanted) < minPrefix || len(found) > 1:
		return fault.Usage.Errorf("%q is too short for the ID of a purge", prefix).WithHint("`ivy purge --status` lists them")
	case len(found) == 0:
		return fault.Missing.Errorf("this home knows of no purge %q", prefix).WithHint("`ivy purge --status` lists them")
	case found[0].Begun:
		return fault.Precondition.Errorf("this home has already erased its copies").WithHint("a member who refused in time still has them")
	}
	found[0].Refused = true
	return s.changed(found[0])
}
