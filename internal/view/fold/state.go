// Package fold turns a set of records into a file system.
//
// Each name, content and attribute is a register that keeps every value which no
// later operation has named, and what is visible is derived from the registers.
// So the result depends on the set of records, never on their order, and taking
// in a record costs what that record touches. The whole state is an ordered map
// whose bytes are equal on members who hold the same records.
package fold

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	lru "github.com/hashicorp/golang-lru/v2"
)

// The first byte of each key.
const (
	keySlot    = "e" // + directory + name: what shows there
	keyFormat  = "f" // the version of this layout
	keyLog     = "l" // + log: its ends
	keyCrowded = "m" // + directory + name: several things show there
	keyNode    = "n" // + i-number: its registers
	keyRecord  = "r" // + log + number: the records applied
	keySuspect = "s" // + i-number: it may be in conflict
	keyValue   = "v" // + space + key: a shared value
	keyWaiver  = "w" // + log: the cut that stood in for records beyond it
	keyDetour  = "y" // + i-number: it shows elsewhere, to break a cycle
)

var (
	present = []byte{1}
	layout  = []byte{1}
	// layoutWithPurges keeps a release that would show purged versions from adopting a snapshot.
	layoutWithPurges = []byte{2}
)

func inoKey(prefix string, ino record.Ino) string { return prefix + string(ino[:]) }

func slotKey(prefix string, s record.Slot) string { return prefix + string(s.Dir[:]) + s.Name }

func logKey(prefix string, l refs.Log) string { return prefix + string(l.Member[:]) + string(l.ID[:]) }

func recordKey(l refs.Log, seq uint64) string {
	return logKey(keyRecord, l) + string(binary.BigEndian.AppendUint64(nil, seq))
}

func damaged(key string) error {
	return fault.Failure.Errorf("the folded tree is damaged at %.48x", key).WithHint("run `ivy check --fix` to rebuild it from the logs")
}

// Source is what all states of one view share. It is safe for concurrent use.
type Source struct {
	*record.Reader
	// Purged may be nil. It must be set before the source is used.
	Purged *Purged

	merges   *lru.Cache[objects.ID, *merge]
	contents *lru.Cache[objects.ID, objects.Content]
}

// NewSource reads records from vault.
func NewSource(vault *objects.Vault) *Source {
	merges, _ := lru.New[objects.ID, *merge](256) // fails only for sizes below 1
	contents, _ := lru.New[objects.ID, objects.Content](256)
	return &Source{Reader: record.NewReader(vault), merges: merges, contents: contents}
}

// logEnd is the newest applied record of one branch of a log.
type logEnd struct {
	_    struct{} `cbor:",toarray"`
	Tip  refs.Tip
	Seen refs.Vector
}

// State is the fold of a set of records. Outside a [Applier] it never changes,
// and is safe for concurrent use.
type State struct {
	Source *Source
	View   *refs.View
	// Unrepaired says that a cut has harmed work in it, and that this home could not mend that.
	Unrepaired bool

	kv    kv.Reader
	logs  map[refs.Log][]logEnd
	dirty map[record.Ino]*Node // newer than kv
	draft *Origin              // the record being written, which has no ID yet

	skipConflicts bool // entries are only on the way to another, so their Conflict is not set
}

// Load returns the state that r holds.
func Load(source *Source, view *refs.View, r kv.Reader) (*State, error) {
	s := &State{Source: source, View: view, kv: r, logs: map[refs.Log][]logEnd{}}
	if format, err := r.Get(keyFormat); err != nil {
		return nil, err
	} else if format != nil && !bytes.Equal(format, layout) && !bytes.Equal(format, layoutWithPurges) {
		return nil, &objects.NewerError{What: "a snapshot"}
	}
	for p, err := range kv.Prefix(r, keyLog) {
		if err != nil {
			return nil, err
		}
		ends, err := codec.Decode[[]logEnd](p.Value)
		if err != nil || len(ends) == 0 || logKey(keyLog, ends[0].Tip.Log) != p.Key {
			return nil, damaged(p.Key)
		}
		s.logs[ends[0].Tip.Log] = ends
	}
	return s, nil
}

// Moved returns s as held by r, which must have the same pairs, under view.
func (s *State) Moved(view *refs.View, r kv.Reader) *State {
	return &State{Source: s.Source, View: view, Unrepaired: s.Unrepaired, kv: r, logs: s.logs}
}

// Pairs returns the ordered map behind a state that came from [Load] or [State.Moved].
func (s *State) Pairs() kv.Reader { return s.kv }

// Tips returns the newest records that s holds.
func (s *State) Tips() refs.Vector {
	tips := make([]refs.Tip, 0, len(s.logs))
	for _, ends := range s.logs {
		for _, end := range ends {
			tips = append(tips, end.Tip)
		}
	}
	return refs.Sorted(tips)
}

// Node returns the registers of ino, which are empty if nothing names it.
func (s *State) Node(ino record.Ino) (*Node, error) {
	if n := s.dirty[ino]; n != nil {
		return n, nil
	}
	b, err := s.kv.Get(inoKey(keyNode, ino))
	if err != nil || b == nil {
		return &Node{Ino: ino}, err
	}
	n := decodeNode(ino, b, s.draft)
	if n == nil {
		return nil, damaged(inoKey(keyNode, ino))
	}
	return n, nil
}

// Nodes yields every inode that a record has named, removed ones too. The state
// must have come from [Load] or [State.Moved].
func (s *State) Nodes() iter.Seq2[*Node, error] {
	return func(yield func(*Node, error) bool) {
		for p, err := range kv.Prefix(s.kv, keyNode) {
			var n *Node
			if ino, ok := inoOf(p.Key); ok {
				n = decodeNode(ino, p.Value, s.draft)
			}
			if err == nil && n == nil {
				err = damaged(p.Key)
			}
			if !yield(n, err) || err != nil {
				return
			}
		}
	}
}

// inoOf returns the i-number that follows the first byte of key.
func inoOf(key string) (ino record.Ino, ok bool) {
	if len(key) <= len(ino) {
		return ino, false
	}
	copy(ino[:], key[1:])
	return ino, true
}

// inos returns the i-numbers in the keys that start with prefix.
func (s *State) inos(prefix string) (inos []record.Ino, err error) {
	for p, err := range kv.Prefix(s.kv, prefix) {
		if err != nil {
			return nil, fmt.Errorf("read the folded tree: %w", err)
		}
		ino, ok := inoOf(p.Key)
		if !ok {
			return nil, damaged(p.Key)
		}
		inos = append(inos, ino)
	}
	return inos, nil
}

// WithVault returns a source that shares the caches of s, and reads from vault.
func (s *Source) WithVault(vault *objects.Vault) *Source {
	other := *s
	other.Reader = s.Reader.WithVault(vault)
	return &other
}

// Local returns s as a state that builds merged contents without fetching a block.
func (s *State) Local() *State {
	local := *s
	local.Source = s.Source.WithVault(s.Source.Vault().WithFetch(nil))
	return &local
}
