package refs

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// Limits on a view.
const (
	MaxMembers    = 4096
	MaxNameLength = 64
)

const signView Purpose = "view"

// Role says what a member may do.
type Role uint8

// The roles.
const (
	Writer  Role = 1
	Reader  Role = 2
	Removed Role = 3 // keeps their name and what they wrote up to their cut
	// Admin is a writer who may add and remove ordinary members. Their entry has the role
	// Writer: see [Member.Rank].
	Admin Role = 4
)

// String returns the role as one word, or nothing for a stranger.
func (r Role) String() string {
	return map[Role]string{Writer: "writer", Reader: "reader", Removed: "removed", Admin: "admin"}[r]
}

// Member is one entry of a view.
type Member struct {
	Key  Key    `cbor:"1,keyasint"`
	Name string `cbor:"2,keyasint"`
	Role Role   `cbor:"3,keyasint"`
	// Cut holds the last records that count, for one who may no longer write.
	Cut Vector `cbor:"4,keyasint,omitempty"`
	// Wrapped is the read key, encrypted to this member.
	Wrapped []byte `cbor:"5,keyasint,omitempty"`
	// Admin marks a writer as an admin. It takes format 2.
	Admin bool `cbor:"6,keyasint,omitempty"`
}

// Rank returns the member's role, or [Admin] for an admin.
func (m Member) Rank() Role {
	if m.Admin {
		return Admin
	}
	return m.Role
}

// View says whose logs make up a file system. A View that came from this
// package must not be changed.
type View struct {
	// ID is the view's block, and Lineage the ID of the first in its chain. While there
	// are rival lists, the view in force is their merge, whose ID names no block.
	ID      objects.ID `cbor:"-"`
	Lineage objects.ID `cbor:"1,keyasint"`
	Number  uint64     `cbor:"2,keyasint"` // 0 for the first
	Prev    objects.ID `cbor:"3,keyasint"`
	Name    string     `cbor:"4,keyasint"`
	Owner   Key        `cbor:"5,keyasint"`
	Members []Member   `cbor:"6,keyasint"` // sorted by key
	// Keys is a block, sealed under the read key, of the view's other keys.
	Keys []byte `cbor:"7,keyasint"`
	// From is the lineage that this one derives from, and Inherited the records
	// of earlier lineages that count in it.
	From      objects.ID `cbor:"8,keyasint"`
	Inherited Vector     `cbor:"9,keyasint,omitempty"`
	// Signer is the admin who signed this list, or nil for the owner. It takes format 2.
	Signer *Key `cbor:"10,keyasint,omitempty"`
	// Restates is a member whose role this list sets again, so that it no longer rests on
	// another admin's list, which may prove void. It takes format 2.
	Restates *Key `cbor:"11,keyasint,omitempty"`

	// fallen has the keys that only void lists let in. Only the view in force knows them.
	fallen map[Key]bool
}

type signedView struct {
	_    struct{} `cbor:",toarray"`
	View []byte
	Sig  []byte
}

// Member returns the entry for k, which has no role if there is none.
func (v *View) Member(k Key) Member {
	if m, listed := v.find(k); listed {
		return m
	}
	return Member{Key: k, Name: k.Short()}
}

func (v *View) find(k Key) (Member, bool) {
	if i, ok := slices.BinarySearchFunc(v.Members, k, func(m Member, k Key) int { return m.Key.Compare(k) }); ok {
		return v.Members[i], true
	}
	return Member{}, false
}

// Manages reports whether k is the owner or an admin.
func (v *View) Manages(k Key) bool { return k == v.Owner || v.Member(k).Admin }

// Format returns the oldest format that can hold v: 2 if it has an admin, else 1.
func (v *View) Format() int {
	if v.Signer != nil || v.Restates != nil || slices.ContainsFunc(v.Members, func(m Member) bool { return m.Admin }) {
		return 2
	}
	return 1
}

// signerAfter returns whose signature v needs, as the successor of prev.
func (v *View) signerAfter(prev *View) Key {
	if v.Signer != nil {
		return *v.Signer
	}
	return prev.Owner
}

// successor returns a copy of v that signer can sign as the list after prev.
func (v *View) successor(prev *View, signer Key) *View {
	next := *v
	next.Number = prev.Number + 1
	next.Prev = prev.ID
	next.Members = slices.Clone(v.Members)
	next.Signer = nil
	next.Restates = nil
	next.fallen = nil
	if signer != prev.Owner {
		next.Signer = &signer
	}
	return &next
}

// Reads reports whether k may have the view's blocks.
func (v *View) Reads(k Key) bool {
	role := v.Member(k).Role
	return role == Writer || role == Reader
}

// Find returns the member that who names: by name, by key, or by its short form.
func (v *View) Find(who string) (Member, error) {
	key, err := ParseKey(who)
	for _, m := range v.Members {
		byKey := err == nil && m.Key == key
		byName := err != nil && (m.Name == who || m.Key.Short() == who)
		if byKey || byName {
			return m, nil
		}
	}
	return Member{}, fault.Missing.Errorf("%q is no member of this view", who).WithHint("`ivy view show` lists the members")
}

// Cut returns the last records of log that count, and whether it has an end at
// all. The log of a key that the view does not list has none yet, unless a void list let
// that key in: then it ends before its first record, so that nobody's work waits for it.
func (v *View) Cut(log Log) (tips Vector, closed bool) {
	tips = v.Inherited.Of(log)
	if len(tips) > 0 {
		return tips, true
	}
	m := v.Member(log.Member)
	return m.Cut.Of(log), m.Role == Reader || m.Role == Removed || m.Role == 0 && v.fallen[log.Member]
}

// Cuts returns every tip at which the view ends a log.
func (v *View) Cuts() Vector {
	tips := slices.Clone(v.Inherited)
	for _, m := range v.Members {
		tips = append(tips, m.Cut...)
	}
	return Sorted(tips)
}

// CheckName refuses what cannot be the name of a member or a view.
func CheckName(name string) error {
	forbidden := func(r rune) bool { return unicode.IsControl(r) || r == '/' || r == ',' }
	fits := name != "" && len(name) <= MaxNameLength
	clean := utf8.ValidString(name) && name == strings.TrimSpace(name)
	if !fits || !clean || strings.ContainsFunc(name, forbidden) {
		return fault.Usage.Errorf("%q cannot be a name: use 1 to %d bytes of text, without / or commas", name, MaxNameLength)
	}
	return nil
}

// check applies the rules that a view must meet by itself.
func (v *View) check() error {
	if len(v.Members) > MaxMembers {
		return fault.Usage.Errorf("a view has at most %d members", MaxMembers)
	}
	names := map[string]bool{}
	for i, m := range v.Members {
		if err := CheckName(m.Name); err != nil {
			return err
		}
		foreign := slices.ContainsFunc(m.Cut, func(t Tip) bool { return t.Log.Member != m.Key })
		outOfOrder := i > 0 && v.Members[i-1].Key.Compare(m.Key) >= 0
		badRole := m.Role < Writer || m.Role > Removed || m.Admin && (m.Role != Writer || m.Key == v.Owner)
		badCut := !m.Cut.Valid() || foreign || (m.Role == Writer && len(m.Cut) > 0)
		if names[m.Name] || outOfOrder || badRole || badCut {
			return errors.New("its list of members is not well formed")
		}
		names[m.Name] = true
	}
	first := v.Number == 0
	if first != v.Prev.IsZero() || first != v.Lineage.IsZero() || first && v.Signer != nil || !v.Inherited.Valid() {
		return errors.New("its place in the chain is not well formed")
	}
	if v.Member(v.Owner).Role != Writer {
		return fault.Usage.Errorf("the owner of a view must be a member who may write")
	}
	return CheckName(v.Name)
}

func (v *View) links() []objects.Link {
	if v.Prev.IsZero() {
		return nil
	}
	return []objects.Link{{ID: v.Prev}}
}

func (v *View) sign(id *Identity) (objects.Block, error) {
	if err := v.check(); err != nil {
		return objects.Block{}, err
	}
	body := codec.Encode(v)
	return objects.Unsealed(objects.KindView, v.links(), codec.Encode(signedView{View: body, Sig: id.Sign(signView, body)}))
}

// ParseView decodes a view. Whether the right member signed it is known only
// once a [Registry] has taken it.
func ParseView(b objects.Block) (*View, error) {
	v, _, err := parseView(b)
	return v, err
}

func parseView(b objects.Block) (*View, signedView, error) {
	body, err := b.Clear(objects.KindView)
	if err != nil {
		return nil, signedView{}, err
	}
	var v View
	signed, err := codec.Decode[signedView](body)
	// The signature does not cover this wrapping, so a relay could mint rivals by varying it.
	if err == nil && !bytes.Equal(body, codec.Encode(signed)) {
		err = errors.New("it is not in its one encoding")
	}
	if err == nil {
		v, err = codec.Decode[View](signed.View)
	}
	if errors.Is(err, codec.ErrUnknownField) {
		return nil, signed, &objects.NewerError{What: "view " + b.ID().Short()}
	}
	if err == nil {
		err = v.check()
	}
	if err == nil && !slices.Equal(b.Links(), v.links()) {
		err = errors.New("its header does not link to the view before it")
	}
	if err != nil {
		return nil, signed, &objects.MalformedError{ID: b.ID(), Reason: err.Error()}
	}
	v.ID = b.ID()
	if v.Number == 0 {
		v.Lineage = v.ID
	}
	return &v, signed, nil
}
