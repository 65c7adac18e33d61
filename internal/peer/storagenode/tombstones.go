package storagenode

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

// keyTombstone and a manifest's ID hold its tombstone. That is in the index, where a
// removal gives the space back. A tombstone that is lost or has expired costs no data: at
// worst a machine that was away all that time has the nodes hold the group again.
const keyTombstone = "T"

// A tombstone is kept this long, and there are at most this many.
const (
	tombstoneLife = 90 * 24 * time.Hour
	maxTombstones = 1 << 16
)

// tombstone is a release that the home shows to whoever still mentions its manifest.
type tombstone struct {
	_       struct{} `cbor:",toarray"`
	Release release
	Since   int64 // Unix time
}

func tombstoneKey(manifest objects.ID) string { return keyTombstone + string(manifest[:]) }

// bury remembers a release. It needs s.mu.
func (s *Service) bury(r release, now time.Time) {
	t := tombstone{Release: r, Since: now.Unix()}
	s.released[r.Manifest] = t
	s.store.Index().Apply(kv.Pair{Key: tombstoneKey(r.Manifest), Value: codec.Encode(t)})
}

func (s *Service) loadTombstones() error {
	for p, err := range kv.Prefix(s.store.Index(), keyTombstone) {
		if err != nil {
			return err
		}
		if t, err := codec.Decode[tombstone](p.Value); err == nil {
			s.released[t.Release.Manifest] = t
		}
	}
	// Format 1 kept releases as refs, with no time.
	var old []string
	err := load(s, refRelease, func(name string, r release) {
		s.bury(r, time.Now())
		old = append(old, name)
	})
	if err != nil || len(old) == 0 || s.store.Index().Flush() != nil {
		return err
	}
	for _, name := range old {
		if s.store.SetRefs(objects.Ref{Name: name}) != nil {
			break // the disk is full, and the next start tries again
		}
	}
	return nil
}

// expireTombstones forgets the releases that are too old, or too many.
func (s *Service) expireTombstones(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	expired := func(t tombstone) bool { return now.Sub(time.Unix(t.Since, 0)) > tombstoneLife }
	all := slices.Collect(maps.Values(s.released))
	if len(all) <= maxTombstones && !slices.ContainsFunc(all, expired) {
		return
	}
	slices.SortFunc(all, func(a, b tombstone) int { return cmp.Compare(b.Since, a.Since) })
	for i, t := range all {
		manifest := t.Release.Manifest
		stillFreeing := s.groups[manifest] != nil
		if (i >= maxTombstones || expired(t)) && !stillFreeing {
			delete(s.released, manifest)
			s.store.Index().Apply(kv.Pair{Key: tombstoneKey(manifest)})
		}
	}
}
