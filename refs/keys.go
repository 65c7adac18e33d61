package refs

import (
	"bytes"
	"crypto/rand"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// secrets are the keys of a view.
type secrets struct {
	content, current objects.Secret
	older            []objects.Secret
}

func newSecret() (s objects.Secret) {
	_, _ = rand.Read(s[:]) // never fails
	return s
}

// rotate starts a new epoch.
func (s *secrets) rotate() {
	s.older = append(s.older, s.current)
	s.current = newSecret()
}

// learn adds the read keys of other to the older ones of s.
func (s *secrets) learn(other secrets) {
	for _, key := range append(other.older, other.current) {
		if key != s.current && !slices.Contains(s.older, key) {
			s.older = append(s.older, key)
		}
	}
}

// sealKeys gives each member who lacks it the read key, and seals the other keys.
func (v *View) sealKeys(s secrets) error {
	for i := range v.Members {
		var err error
		if m := &v.Members[i]; m.Role == Removed {
			m.Wrapped = nil
		} else if m.Wrapped == nil {
			m.Wrapped, err = m.Key.wrap(s.current)
		}
		if err != nil {
			return err
		}
	}
	body := bytes.Clone(s.content[:])
	for _, key := range s.older {
		body = append(body, key[:]...)
	}
	b, err := objects.NewKeyring(objects.Secret{}, s.current).Seal(objects.KindKeys, nil, body)
	v.Keys = b.Bytes()
	return err
}

// openKeys returns the keys of v, which id must be a member of.
func (v *View) openKeys(id *Identity) (s secrets, err error) {
	s.current, err = id.unwrap(v.Member(id.Key()).Wrapped)
	if err != nil {
		return s, err
	}
	b, err := objects.ParseBlock(v.Keys)
	if err != nil {
		return s, err
	}
	body, err := objects.NewKeyring(objects.Secret{}, s.current).Open(b)
	if err != nil {
		return s, err
	}
	for part := range slices.Chunk(body, len(s.content)) {
		var key objects.Secret
		if err := codec.Fill(key[:], part); err != nil {
			return s, err
		}
		s.older = append(s.older, key)
	}
	if len(s.older) == 0 {
		return s, &objects.MalformedError{ID: v.ID, Reason: "it has no content key"}
	}
	s.content, s.older = s.older[0], s.older[1:]
	return s, nil
}

// secrets returns the keys of the current view or, for one who has been removed,
// of the last that they could open. It adds those of rival and later views, under
// which other members may have written.
func (l *Lineage) secrets(id *Identity) (secrets, error) {
	l.mu.Lock()
	current, leaves := l.current, l.leaves()
	l.mu.Unlock()
	s, from := l.lastSecrets(id, current)
	if from == nil {
		return s, fault.Denied.Errorf("this home is no member of the view %q", current.Name).
			WithHint("ask its owner for a ticket from `ivy invite`")
	}
	for _, leaf := range leaves {
		if leaf == current {
			continue
		}
		if other, from := l.lastSecrets(id, leaf); from != nil {
			s.learn(other)
		}
	}
	return s, nil
}

// lastSecrets opens v or the nearest view before it that id can open.
func (l *Lineage) lastSecrets(id *Identity, v *View) (secrets, *View) {
	for ; v != nil; v = l.ViewByID(v.Prev) {
		if v.Reads(id.Key()) {
			if s, err := v.openKeys(id); err == nil {
				return s, v
			}
		}
	}
	return secrets{}, nil
}

// Unlock brings keys up to date with the views that id can open, and returns it.
// Given nil, it makes the keyring.
func (l *Lineage) Unlock(id *Identity, keys *objects.Keyring) (*objects.Keyring, error) {
	s, err := l.secrets(id)
	if err != nil {
		return nil, err
	}
	if keys == nil {
		keys = objects.NewKeyring(s.content, s.current)
	}
	for _, key := range s.older {
		keys.Add(key)
	}
	keys.Use(s.current)
	return keys, nil
}
