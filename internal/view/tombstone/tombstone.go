// Package tombstone is the stored form of a purge: the versions that it names, and what
// members have answered. Any writer can set these values, so it is for the reader to decide
// whose word counts.
package tombstone

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"lukechampine.com/blake3"
)

// The keys of [record.Purges]. An ID follows each, in hex.
const (
	keyErase = "erase/" // the header
	keyList  = "list/"  // then a slash and a number: some of the versions
	keyDone  = "done/"  // an answer
)

const (
	// perList versions stay below the limit on a value.
	perList = 4096
	// maxPaths and maxPathBytes bound what a header tells of the paths.
	maxPaths     = 8
	maxPathBytes = 1024
)

// ID names a purge. It is a hash of its versions, so it is the same in each view.
type ID [16]byte

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Short is enough of an ID for people.
func (id ID) Short() string { return id.String()[:12] }

// Compare orders IDs.
func (id ID) Compare(other ID) int { return slices.Compare(id[:], other[:]) }

func parseID(text string) (id ID, ok bool) {
	b, err := hex.DecodeString(text)
	copy(id[:], b)
	return id, err == nil && id.String() == text
}

// Tombstone asks every home to erase some versions.
type Tombstone struct {
	ID ID
	// Paths are the first of those that its signer named. They are only shown.
	Paths    []tree.Path
	Versions []record.Version
}

// New returns the tombstone for versions.
func New(paths []tree.Path, versions []record.Version) Tombstone {
	versions = slices.SortedFunc(slices.Values(versions), func(a, b record.Version) int {
		return cmp.Or(a.Record.Compare(b.Record), cmp.Compare(a.Op, b.Op))
	})
	sum := blake3.Sum256(codec.Encode(versions))
	t := Tombstone{ID: ID(sum[:]), Versions: versions}
	for _, p := range paths[:min(len(paths), maxPaths)] {
		t.Paths = append(t.Paths, p[:min(len(p), maxPathBytes)])
	}
	return t
}

type header struct {
	Lists int      `cbor:"1,keyasint"`
	Paths [][]byte `cbor:"2,keyasint,omitempty"`
}

func listKey(id ID, n int) string { return fmt.Sprintf("%s%s/%d", keyList, id, n) }

func set(tx *tree.Txn, key string, value []byte) error {
	return tx.Apply(record.Op{Kind: record.Set, Space: record.Purges, Key: key, Value: value})
}

// Sign adds t to a record. It must come last, which is where [In] looks.
func (t Tombstone) Sign(tx *tree.Txn) error {
	var h header
	for versions := range slices.Chunk(t.Versions, perList) {
		if err := set(tx, listKey(t.ID, h.Lists), codec.Encode(versions)); err != nil {
			return err
		}
		h.Lists++
	}
	for _, p := range t.Paths {
		h.Paths = append(h.Paths, []byte(p))
	}
	return set(tx, keyErase+t.ID.String(), codec.Encode(h))
}

// In reports whether a record ends with a tombstone, without folding it.
func In(source *record.Reader, tip refs.Tip) bool {
	rec, err := source.Get(tip.Record)
	if err != nil || rec.Len() == 0 { // the fold reports what is wrong with it
		return false
	}
	op, _ := source.Op(rec, uint32(rec.Len()-1))
	return op != nil && op.Kind == record.Set && op.Space == record.Purges && strings.HasPrefix(op.Key, keyErase)
}

// Signing is a record that holds a tombstone.
type Signing struct {
	ID     ID
	Record refs.Tip
	header []byte
}

// Signings returns those of s.
func Signings(s *tree.State) (signings []Signing, err error) {
	values, err := s.Folded().ValuesUnder(record.Purges, keyErase)
	for _, v := range values {
		if id, ok := parseID(strings.TrimPrefix(v.Key, keyErase)); ok {
			signings = append(signings, Signing{ID: id, Record: v.Tip, header: v.Data})
		}
	}
	return signings, err
}

// ErrMalformed is for a tombstone that no release of Ivy would have written.
var ErrMalformed = errors.New("the tombstone is malformed")

// Read returns the tombstone of a signing in s.
func (g Signing) Read(s *tree.State) (Tombstone, error) {
	h, err := codec.Decode[header](g.header)
	if err != nil {
		return Tombstone{}, ErrMalformed
	}
	var versions []record.Version
	for n := range h.Lists {
		values, err := s.Folded().Values(record.Purges, listKey(g.ID, n))
		if err != nil {
			return Tombstone{}, err
		}
		i := slices.IndexFunc(values, func(v fold.Value) bool { return v.Tip == g.Record })
		if i < 0 {
			return Tombstone{}, ErrMalformed
		}
		more, err := codec.Decode[[]record.Version](values[i].Data)
		if err != nil {
			return Tombstone{}, ErrMalformed
		}
		versions = append(versions, more...)
	}
	var paths []tree.Path
	for _, p := range h.Paths {
		paths = append(paths, tree.Path(p))
	}
	t := New(paths, versions)
	// A zero record would name the versions of a transaction that is under way.
	if t.ID != g.ID || len(t.Versions) == 0 || t.Versions[0].Record.IsZero() {
		return Tombstone{}, ErrMalformed
	}
	return t, nil
}

// Answer is what a machine has done about a purge.
type Answer byte

// The answers.
const (
	Waiting Answer = iota
	Erased
	Refused
)

// ParseAnswer takes what it does not know for no answer.
func ParseAnswer(b []byte) Answer {
	if len(b) != 1 || Answer(b[0]) > Refused {
		return Waiting
	}
	return Answer(b[0])
}

// Confirm adds a machine's answer to a record.
func Confirm(tx *tree.Txn, id ID, a Answer) error {
	return set(tx, keyDone+id.String(), []byte{byte(a)})
}

// Answers returns the latest answer to a purge in each log of s.
func Answers(s *tree.State, id ID) (map[refs.Log]Answer, error) {
	values, err := s.Folded().Values(record.Purges, keyDone+id.String())
	answers := map[refs.Log]Answer{}
	for _, v := range slices.Backward(values) {
		answers[v.Log] = ParseAnswer(v.Data)
	}
	return answers, err
}

// Describe returns what a log calls the value under a key, and the short ID of its purge. Both
// are empty for one that is not worth showing.
func Describe(key string) (what, id string) {
	for prefix, name := range map[string]string{keyErase: "purge", keyDone: "purge-answer"} {
		text, found := strings.CutPrefix(key, prefix)
		if parsed, ok := parseID(text); found && ok {
			return name, parsed.Short()
		}
	}
	return "", ""
}
