package home

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	identityFile   = "identity"
	identityHeader = "ivy identity 1"
)

// ErrEmpty is what a read gets in a home that has no identity.
var ErrEmpty error = fault.Missing.Errorf("nothing is stored in this home yet").
	WithHint("start with `ivy put FILE`, or with `ivy join TICKET` if someone has invited you")

// ErrOccupied is for a second identity in one home.
var ErrOccupied error = fault.Precondition.Errorf("this home has an identity already").
	WithHint("set IVY_HOME to another directory for a second one")

// Exists reports whether dir holds an identity.
func Exists(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, identityFile))
	return !errors.Is(err, fs.ErrNotExist)
}

// Create gives an empty home an identity that no other has.
func Create(dir string, id *refs.Identity) error { return create(dir, id, witness{NewKey: true}) }

// Import gives an empty home an identity that another may have written with.
func Import(dir string, id *refs.Identity) error {
	var w witness
	_, _ = rand.Read(w.Machine[:]) // never fails
	return create(dir, id, w)
}

func create(dir string, id *refs.Identity, w witness) error {
	if Exists(dir) {
		return ErrOccupied
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := setWitness(dir, w); err != nil {
		return err
	}
	return disk.Replace(filepath.Join(dir, identityFile), EncodeIdentity(id))
}

// EncodeIdentity returns the secret key as text. The public key beside it shows
// up damage.
func EncodeIdentity(id *refs.Identity) []byte {
	return fmt.Appendf(nil, "%s\npublic %s\nsecret %x\n", identityHeader, id.Key(), id.Seed())
}

// DecodeIdentity is the inverse of [EncodeIdentity].
func DecodeIdentity(b []byte) (*refs.Identity, error) {
	words := strings.Fields(string(b))
	if len(words) >= 3 && words[0] == "ivy" && words[1] == "identity" && words[2] != "1" {
		return nil, &objects.NewerError{What: "the identity"}
	}
	if len(words) == 7 && strings.Join(words[:3], " ") == identityHeader {
		if seed, err := hex.DecodeString(words[6]); err == nil && len(seed) == len(refs.Seed{}) {
			if id := refs.IdentityFrom(refs.Seed(seed)); id.Key().String() == words[4] {
				return id, nil
			}
		}
	}
	return nil, fault.Failure.Errorf("the identity is damaged").
		WithHint("move the file %q out of the home, and restore it with `ivy key import`", identityFile)
}

func readIdentity(dir string) (*refs.Identity, error) {
	b, err := os.ReadFile(filepath.Join(dir, identityFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, ErrEmpty
	}
	if err != nil {
		return nil, err
	}
	return DecodeIdentity(b)
}
