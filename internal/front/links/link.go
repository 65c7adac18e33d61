// Package links keeps the links that a home has issued, and serves their holders.
package links

import (
	"os"
	"path/filepath"
	"regexp"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/scope"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Name is what the issuer calls a link. It may be empty.
type Name string

var validName = regexp.MustCompile(`^[\pL\pN_][\pL\pN\pM _.@-]{0,63}$`)

// Spec asks for a link.
type Spec struct {
	Name  Name
	Path  tree.Path
	Write bool
	// Expires is zero for a link that never lapses.
	Expires time.Duration
	// MaxSize, if set, bounds the bytes that may be written.
	MaxSize *int64
}

func (s Spec) check(frozen bool) error {
	switch {
	case s.Name != "" && (!validName.MatchString(string(s.Name)) || token.Looks(string(s.Name))):
		return fault.Usage.Errorf("%q cannot name a link: use up to 64 letters, digits, spaces, '_', '.', '@' and '-', and start with a letter or digit", s.Name)
	case s.Expires < 0:
		return fault.Usage.Errorf("a link cannot expire in the past")
	case s.Write && frozen:
		return fault.Usage.Errorf("a link to the past cannot allow changes")
	case s.MaxSize != nil && !s.Write:
		return fault.Usage.Errorf("--max-size bounds what may be written, so it needs --write")
	}
	return nil
}

// Status describes a link. A time that does not apply is zero.
type Status struct {
	ID                token.ID
	Name              Name
	View              objects.ID
	Path              tree.Path
	Write, Frozen     bool
	Expires, LastUsed time.Time
	MaxSize           *int64
	Written           int64
}

// Lapsed reports whether the link is past its time.
func (s Status) Lapsed() bool { return !s.Expires.IsZero() && !time.Now().Before(s.Expires) }

// label is what messages call the link.
func (s Status) label() string {
	if s.Name == "" {
		return string(s.ID)
	}
	return string(s.Name)
}

// saved is the file of a link. Times are in milliseconds since 1970, or zero.
type saved struct {
	Hash token.Hash `cbor:"1,keyasint"`
	Name Name       `cbor:"2,keyasint,omitempty"`
	View objects.ID `cbor:"3,keyasint"`
	Path []byte     `cbor:"4,keyasint"`
	Type tree.Type  `cbor:"5,keyasint"`
	// Tips are the records that the view had when the link was made. A frozen one shows just those.
	Tips     refs.Vector `cbor:"6,keyasint,omitempty"`
	Frozen   bool        `cbor:"7,keyasint,omitempty"`
	Write    bool        `cbor:"8,keyasint,omitempty"`
	Created  int64       `cbor:"9,keyasint"`
	Expires  int64       `cbor:"10,keyasint,omitempty"`
	LastUsed int64       `cbor:"11,keyasint,omitempty"`
	MaxSize  *int64      `cbor:"12,keyasint,omitempty"`
	Used     scope.Usage `cbor:"13,keyasint"`
}

func (s saved) status() Status {
	return Status{
		ID: s.Hash.ID(), Name: s.Name, View: s.View, Path: tree.Path(s.Path), Write: s.Write, Frozen: s.Frozen,
		Expires: timeOf(s.Expires), LastUsed: timeOf(s.LastUsed), MaxSize: s.MaxSize, Written: s.Used.Bytes,
	}
}

func timeOf(millis int64) time.Time {
	if millis == 0 {
		return time.Time{}
	}
	return time.UnixMilli(millis)
}

func load(file string) (s saved, err error) {
	raw, err := os.ReadFile(file)
	if err == nil {
		s, err = codec.Decode[saved](raw)
	}
	if err == nil && string(s.Hash.ID()) != filepath.Base(file) {
		err = fault.Failure.Errorf("it is damaged")
	}
	return s, err
}
