package fold

import (
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// HasWaivers reports whether a cut has stood in for records that an applied one had seen.
func (s *State) HasWaivers() (bool, error) {
	for _, err := range kv.Prefix(s.kv, keyWaiver) {
		return err == nil, err
	}
	return false, nil
}

// Seen returns the whole vector of an applied record, with the records beyond cuts.
func (s *State) Seen(tip refs.Tip) (refs.Vector, error) { return s.seen(tip) }

// Suspects returns the inodes that may be in conflict.
func (s *State) Suspects() ([]record.Ino, error) { return s.inos(keySuspect) }

// Suspect reports whether an inode is among [State.Suspects].
func (s *State) Suspect(ino record.Ino) (bool, error) {
	b, err := s.kv.Get(inoKey(keySuspect, ino))
	return b != nil, err
}

// Claimants returns the links that show at a slot, whether or not a path leads there.
func (s *State) Claimants(at record.Slot) (claims []Claim, err error) {
	list, err := s.claimants(at)
	for _, c := range list {
		n, err := s.Node(c.ino)
		if err != nil {
			return nil, err
		}
		claims = append(claims, Claim{Node: n, Here: Shown{Link: c.link, At: at, Revived: c.revived}})
	}
	return claims, err
}

// Drafting returns the log of the record being written, or the zero Log.
func (s *State) Drafting() refs.Log {
	if s.draft == nil {
		return refs.Log{}
	}
	return s.draft.Log
}

// HasLog reports whether s holds a log of this kind.
func (s *State) HasLog(kind refs.LogKind) bool {
	for log := range s.logs {
		if log.Kind() == kind {
			return true
		}
	}
	return false
}
