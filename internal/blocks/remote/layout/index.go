package layout

import (
	"encoding/binary"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
)

// MaxPackSize bounds a pack.
const MaxPackSize = 64 << 20

const entrySize = len(objects.ID{}) + 1 + 4

// Pack is a file of blocks, one after another with nothing between them.
type Pack struct {
	Name   Token
	Blocks []Entry
}

// Entry is one block of a pack.
type Entry struct {
	ID   objects.ID
	Size uint32
	Kind objects.Kind
}

// storedPack has the entries in one string, which the decoder's limit on elements spares.
type storedPack struct {
	_       struct{} `cbor:",toarray"`
	Name    Token
	Entries []byte
}

// EncodeIndex returns the index of some packs, and how a head names it.
func EncodeIndex(packs []Pack) (Run, []byte) {
	stored := make([]storedPack, len(packs))
	for i, p := range packs {
		entries := make([]byte, 0, len(p.Blocks)*entrySize)
		for _, e := range p.Blocks {
			entries = append(entries, e.ID[:]...)
			entries = append(entries, byte(e.Kind))
			entries = binary.BigEndian.AppendUint32(entries, e.Size)
		}
		stored[i] = storedPack{Name: p.Name, Entries: entries}
	}
	data := codec.Encode(stored)
	return Run{Index: TokenOf(data), Size: int64(len(data))}, data
}

// ParseIndex returns the packs of a run.
func ParseIndex(run Run, data []byte) ([]Pack, error) {
	if TokenOf(data) != run.Index {
		return nil, ErrDamaged
	}
	stored, err := codec.Decode[[]storedPack](data)
	if err != nil {
		return nil, ErrDamaged
	}
	packs := make([]Pack, len(stored))
	for i, s := range stored {
		packs[i].Name = s.Name
		packs[i].Blocks, err = parseEntries(s.Entries)
		if err != nil {
			return nil, err
		}
	}
	return packs, nil
}

func parseEntries(data []byte) ([]Entry, error) {
	if len(data) == 0 || len(data)%entrySize != 0 {
		return nil, ErrDamaged
	}
	entries := make([]Entry, 0, len(data)/entrySize)
	total := 0
	for ; len(data) > 0; data = data[entrySize:] {
		e := Entry{ID: objects.ID(data)}
		e.Kind = objects.Kind(data[len(e.ID)])
		e.Size = binary.BigEndian.Uint32(data[len(e.ID)+1:])
		total += int(e.Size)
		if e.Size == 0 || e.Size > objects.MaxBlockSize || total > MaxPackSize {
			return nil, ErrDamaged
		}
		entries = append(entries, e)
	}
	return entries, nil
}
