// Package inspect decodes a stored block for people, and for tools that read JSON.
package inspect

import (
	"errors"
	"fmt"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Shown is a block's header, and what its kind of body holds.
type Shown struct {
	ID    objects.ID `json:"id"`
	Kind  string     `json:"kind"`
	Size  int        `json:"size"`
	KeyID string     `json:"key_id,omitempty"`
	Links []Link     `json:"links"`
	// Readable is false if no key of this home opens the body.
	Readable  bool `json:"readable"`
	PlainSize int  `json:"plain_size,omitempty"`

	Lineage objects.ID `json:"view,omitzero"`
	*Record
	Ops     []Op     `json:"ops,omitempty"`
	Pieces  []Piece  `json:"pieces,omitempty"`
	Tips    []Tip    `json:"tips,omitempty"`
	Name    string   `json:"name,omitempty"`
	Owner   refs.Key `json:"owner,omitzero"`
	Members []Member `json:"members,omitempty"`
}

// Link is a reference in a block's header.
type Link struct {
	ID      objects.ID `json:"id"`
	Content bool       `json:"content"`
}

// Tip names a record.
type Tip struct {
	Member refs.Key   `json:"member"`
	Log    string     `json:"log"`
	Seq    uint64     `json:"seq"`
	Record objects.ID `json:"record"`
}

// Record is the header of a record.
type Record struct {
	Tip
	Time    time.Time `json:"time"`
	Message string    `json:"message,omitempty"`
	Seen    []Tip     `json:"seen"`
	Full    bool      `json:"seen_is_full"`
}

// Member is an entry of a view.
type Member struct {
	Key  refs.Key `json:"key"`
	Name string   `json:"name"`
	Role string   `json:"role"`
	Cut  []Tip    `json:"cut,omitempty"`
}

// Piece is content: a chunk, a list, or with no block a run of zeros.
type Piece struct {
	Size  int64      `json:"size"`
	Level uint8      `json:"level"`
	Block objects.ID `json:"block,omitzero"`
}

func pieceOf(c objects.Content) Piece { return Piece{c.Size, c.Level, c.Block} }

func tipOf(t refs.Tip) Tip { return Tip{t.Log.Member, t.Log.ID.String(), t.Seq, t.Record} }

func each[From, To any](list []From, convert func(From) To) []To {
	out := make([]To, len(list))
	for i, v := range list {
		out[i] = convert(v)
	}
	return out
}

// Block decodes b, with the first of vaults that can open it.
func Block(b objects.Block, vaults []*objects.Vault) (Shown, error) {
	s := Shown{
		ID: b.ID(), Kind: b.Kind().String(), Size: len(b.Bytes()), Readable: b.KeyID() == objects.KeyID{},
		Links: each(b.Links(), func(l objects.Link) Link { return Link{l.ID, l.Content} }),
	}
	if s.Readable {
		err := s.addClear(b)
		return s, err
	}
	s.KeyID = fmt.Sprintf("%x", b.KeyID())
	for _, vault := range vaults {
		body, _, err := vault.Get(b.ID(), b.Kind())
		if _, locked := errors.AsType[*objects.NoKeyError](err); locked {
			continue
		}
		if err != nil {
			return s, err
		}
		s.Readable = true
		s.PlainSize = len(body)
		err = s.addSealed(b, body, vault)
		return s, err
	}
	return s, nil
}

func (s *Shown) addClear(b objects.Block) error {
	if b.Kind() == objects.KindHistoric {
		h, err := refs.ParseHistoric(b)
		s.Lineage, s.Tips = h.Lineage, each(h.Tips, tipOf)
		return err
	}
	v, err := refs.ParseView(b)
	if err != nil {
		return err
	}
	s.Lineage, s.Name, s.Owner, s.Tips = v.Lineage, v.Name, v.Owner, each(v.Inherited, tipOf)
	s.Members = each(v.Members, func(m refs.Member) Member { return Member{m.Key, m.Name, m.Role.String(), each(m.Cut, tipOf)} })
	return nil
}

func (s *Shown) addSealed(b objects.Block, body []byte, vault *objects.Vault) error {
	switch b.Kind() {
	case objects.KindList:
		pieces, err := codec.Decode[[]objects.Content](body)
		s.Pieces = each(pieces, pieceOf)
		return err
	case objects.KindOps:
		ops, err := codec.Decode[[]record.Op](body)
		s.Ops = each(ops, opOf)
		return err
	case objects.KindRecord:
		rec, err := record.NewReader(vault).Get(b.ID())
		if err != nil {
			return err
		}
		s.Lineage, s.Ops = rec.Lineage, each(rec.Ops, opOf)
		s.Record = &Record{tipOf(rec.Tip()), time.Unix(0, rec.Time).UTC(), rec.Message, each(rec.Seen, tipOf), rec.Full}
	}
	return nil
}
