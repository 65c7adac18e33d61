package inspect

import (
	"fmt"
	"time"

	"example.org/ivy/internal/view/record"
)

// Op is an operation of a record.
type Op struct {
	Op         string    `json:"op"`
	Inode      string    `json:"inode,omitempty"`
	At         string    `json:"at,omitempty"`
	From       string    `json:"from,omitempty"`
	Target     string    `json:"target,omitempty"`
	Mode       string    `json:"mode,omitempty"`
	Owner      string    `json:"owner,omitempty"`
	Mtime      time.Time `json:"mtime,omitzero"`
	Content    *Piece    `json:"content,omitempty"`
	Spans      []Span    `json:"spans,omitempty"`
	Append     bool      `json:"append,omitempty"`
	Exclusive  bool      `json:"exclusive,omitempty"`
	Resolves   bool      `json:"resolves,omitempty"`
	Key        string    `json:"key,omitempty"`
	Value      []byte    `json:"value,omitempty"`
	Supersedes []string  `json:"supersedes,omitempty"`
	Saw        []string  `json:"saw,omitempty"`
}

// Span is a range of bytes that a write changed.
type Span struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

func versionOf(v record.Version) string {
	if v.Record.IsZero() {
		return fmt.Sprintf(":%d", v.Op)
	}
	return fmt.Sprintf("%s:%d", v.Record, v.Op)
}

func slotOf(s record.Slot) string {
	if s.Name == "" {
		return ""
	}
	return s.Dir.String() + "/" + s.Name
}

func opOf(op record.Op) Op {
	o := Op{
		Op: op.Kind.String(), At: slotOf(op.At), From: slotOf(op.From), Target: op.Target,
		Spans:  each(op.Spans, func(s record.Span) Span { return Span{s.Offset, s.Length} }),
		Append: op.Append, Exclusive: op.Exclusive, Resolves: op.Resolves, Key: op.Key, Value: op.Value,
		Supersedes: each(op.Supersedes, versionOf), Saw: each(op.Saw, versionOf),
	}
	if op.Ino.Type() != 0 {
		o.Inode = op.Ino.String()
	}
	if op.Mode != nil {
		o.Mode = fmt.Sprintf("%04o", *op.Mode)
	}
	if op.Owner != nil {
		o.Owner = fmt.Sprintf("%d:%d", op.Owner.UID, op.Owner.GID)
	}
	if op.Mtime != nil {
		o.Mtime = time.Unix(0, *op.Mtime).UTC()
	}
	if op.Content != nil {
		o.Content = new(pieceOf(*op.Content))
	}
	return o
}
