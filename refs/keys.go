package refs

import (
	"bytes"
	"crypto/rand"
	"slices"

	"example.org/ivy/internal/codec"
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

func (s *secrets) isEmpty() bool { return s.current == objects.Secret{} }

func (s *secrets) has(key objects.Secret) bool {
	return key == s.current || slices.Contains(s.older, key)
}

// readKeys returns a new slice of the keys of all epochs.
func (s *secrets) readKeys() []objects.Secret {
	if s.isEmpty() {
		return nil
	}
	return append(slices.Clone(s.older), s.current)
}

func (s *secrets) clone() secrets {
	return secrets{content: s.content, current: s.current, older: slices.Clone(s.older)}
}

// learn adds keys to the older ones.
func (s *secrets) learn(keys ...objects.Secret) {
	for _, key := range keys {
		if !s.has(key) {
			s.older = append(s.older, key)
		}
	}
}

// use makes key the current one, and keeps all others.
func (s *secrets) use(key objects.Secret) {
	s.older = slices.DeleteFunc(s.readKeys(), func(other objects.Secret) bool { return other == key })
	s.current = key
}

// forgetWrappedKeys is for a new epoch, whose key every member has yet to get.
func (v *View) forgetWrappedKeys() {
	for i := range v.Members {
		v.Members[i].Wrapped = nil
	}
}

// sealKeys gives each member who lacks it the read key, and seals the other keys. The
// lists that v merges go in the header of that block, where the first release lets them pass.
func (v *View) sealKeys(s secrets, merged []objects.Link) error {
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
	b, err := objects.NewKeyring(objects.Secret{}, s.current).Seal(objects.KindKeys, merged, body)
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
