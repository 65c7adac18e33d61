package refs

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
)

// LogKind says why a member opened a log.
type LogKind byte

// The kinds of log.
const (
	MainLog   LogKind = 0 // everyday work
	FixLog    LogKind = 1 // repairs
	BranchLog LogKind = 2 // everyday work, once the log before it forked or ended
)

// LogID tells a member's logs apart. Its first byte is a [LogKind].
type LogID [8]byte

// MarshalBinary returns the 8 bytes.
func (id LogID) MarshalBinary() ([]byte, error) { return id[:], nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (id *LogID) UnmarshalBinary(b []byte) error { return codec.Fill(id[:], b) }

// String returns 16 hexadecimal digits.
func (id LogID) String() string { return hex.EncodeToString(id[:]) }

// Log names a chain of records that only one member can extend.
type Log struct {
	_      struct{} `cbor:",toarray"`
	Member Key
	ID     LogID
}

// NewLog names a log. For a main or fix log, from is the view's lineage; for a
// branch log it is random.
func NewLog(member Key, kind LogKind, from objects.ID) Log {
	l := Log{Member: member, ID: LogID{byte(kind)}}
	copy(l.ID[1:], from[:])
	return l
}

// Kind says why the log was opened.
func (l Log) Kind() LogKind { return LogKind(l.ID[0]) }

// Compare orders logs by member, then ID.
func (l Log) Compare(other Log) int {
	return cmp.Or(l.Member.Compare(other.Member), bytes.Compare(l.ID[:], other.ID[:]))
}

// Tip names a record, and with it all that come before it in its log.
type Tip struct {
	_      struct{} `cbor:",toarray"`
	Log    Log
	Seq    uint64 // 1 for the first record
	Record objects.ID
}

// Compare orders tips by log, then sequence number, then ID.
func (t Tip) Compare(other Tip) int {
	return cmp.Or(t.Log.Compare(other.Log), cmp.Compare(t.Seq, other.Seq), t.Record.Compare(other.Record))
}

// Vector is a version vector: the newest records of each log, sorted. A log has
// more than one only if it has forked.
type Vector []Tip

// Of returns the tips of one log.
func (v Vector) Of(log Log) Vector {
	from, _ := slices.BinarySearchFunc(v, log, func(t Tip, l Log) int { return t.Log.Compare(l) })
	to := from
	for to < len(v) && v[to].Log == log {
		to++
	}
	return v[from:to:to]
}

// With returns a vector in which each log that tips mention has just those tips.
func (v Vector) With(tips Vector) Vector {
	out := slices.DeleteFunc(slices.Clone(v), func(t Tip) bool { return len(tips.Of(t.Log)) > 0 })
	return Sorted(append(out, tips...))
}

// Sorted puts tips in order, in place, and drops repeats.
func Sorted(tips []Tip) Vector {
	slices.SortFunc(tips, Tip.Compare)
	return slices.Compact(tips)
}

// Valid reports whether v is sorted, without repeats, and names only records.
func (v Vector) Valid() bool {
	for i, t := range v {
		outOfOrder := i > 0 && v[i-1].Compare(t) >= 0
		if t.Seq == 0 || t.Record.IsZero() || outOfOrder {
			return false
		}
	}
	return true
}

// Getter returns a verified block.
type Getter func(objects.ID) (objects.Block, error)

// Prev returns the record before t, or a tip with Seq 0 if t is the first. It
// needs no key: a record's first link is the one before it.
func (t Tip) Prev(get Getter) (Tip, error) {
	if t.Seq <= 1 {
		return Tip{Log: t.Log}, nil
	}
	b, err := get(t.Record)
	if err != nil {
		return Tip{}, err
	}
	links := b.Links()
	if b.Kind() != objects.KindRecord || len(links) == 0 || links[0].Content {
		return Tip{}, &objects.MalformedError{ID: t.Record, Reason: "it does not continue a log"}
	}
	return Tip{Log: t.Log, Seq: t.Seq - 1, Record: links[0].ID}, nil
}

// Covers reports whether record is one of v's tips or comes before one in its
// log. It reads the records in between.
func (v Vector) Covers(record Tip, get Getter) (bool, error) {
	tips := v.Of(record.Log)
	if slices.Contains(tips, record) {
		return true, nil
	}
	for _, t := range tips {
		for t.Seq > record.Seq {
			var err error
			t, err = t.Prev(get)
			if err != nil {
				return false, err
			}
		}
		if t == record {
			return true, nil
		}
	}
	return false, nil
}
