package transfer

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/kv"
	"example.org/ivy/tree"
)

// itemSize is about what an item takes in memory, with its name.
const itemSize = 256

// shelf keeps the plain files of a large source on disk, a directory at a time. Whoever
// works in a directory takes its files first, and puts them back after. A nil shelf leaves
// all in memory.
type shelf struct {
	spill *kv.Spill
	items atomic.Int64 // that the scan has found

	mu    sync.Mutex // guards the fields below
	lists kv.Changes
	last  uint64
}

// shelved is the place of a directory's files on a shelf.
type shelved struct {
	key   string // empty until they are first put there
	taken []byte // while they are among its children, what the shelf has
}

func (s *Session) newShelf() *shelf {
	if spill := s.Vault.Store().Index().Spill(); spill != nil {
		return &shelf{spill: spill}
	}
	return nil
}

// found counts the children of a directory that has been scanned, and puts them away.
func (s *shelf) found(dir *item) {
	if s != nil {
		s.items.Add(int64(len(dir.children)))
		s.put(dir)
	}
}

// put takes the plain files out of the children of dir, if the source is large.
func (s *shelf) put(dir *item) {
	if s == nil || s.items.Load()*itemSize <= s.spill.Limit {
		return
	}
	var others []item
	list := make([]byte, 0, len(dir.shelved.taken))
	for i := range dir.children {
		if child := &dir.children[i]; child.extra == nil {
			list = child.encode(list)
		} else {
			others = append(others, *child)
		}
	}
	same := bytes.Equal(list, dir.shelved.taken)
	dir.children, dir.shelved.taken = others, nil
	if same {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if dir.shelved.key == "" {
		s.last++
		dir.shelved.key = string(binary.BigEndian.AppendUint64(nil, s.last))
	}
	s.lists.Set(dir.shelved.key, list)
	s.lists.Relieve(s.spill)
}

// take gives dir all its children again. Unless it fails, the caller must call put.
func (s *shelf) take(dir *item) error {
	if dir.shelved.key == "" {
		return nil
	}
	s.mu.Lock()
	list, err := s.lists.Get(dir.shelved.key)
	s.mu.Unlock()
	if err != nil {
		return err
	}
	others := dir.children
	all := make([]item, 0, len(others)+len(list)/leastEncoded)
	for d := itemDecoder(list); len(d) > 0; {
		it := d.item()
		before, _ := slices.BinarySearchFunc(others, it.name, func(other item, name string) int { return strings.Compare(other.name, name) })
		all = append(append(all, others[:before]...), it)
		others = others[before:]
	}
	dir.children, dir.shelved.taken = append(all, others...), list
	return nil
}

// leastEncoded is the size of an encoded item whose numbers are all small.
const leastEncoded = 77

func (it *item) flags() [11]*bool {
	return [...]*bool{&it.Linked, &it.NoMode, &it.sparse, &it.noCtime, &it.Racy, &it.same, &it.unread, &it.stored, &it.skipped, &it.implied, &it.shut}
}

// encode appends an item that has no extra.
func (it *item) encode(b []byte) []byte {
	var flags uint64
	for i, set := range it.flags() {
		if *set {
			flags |= 1 << i
		}
	}
	for _, n := range [...]uint64{
		flags, it.ID.Device, it.ID.Inode, uint64(it.Size), uint64(it.Mtime), uint64(it.Ctime), uint64(it.Mode), uint64(it.Type),
		it.epoch, uint64(it.withheld), uint64(it.tick), uint64(it.content.Size), uint64(it.content.Level), uint64(len(it.name)),
	} {
		b = binary.AppendUvarint(b, n)
	}
	return append(append(append(b, it.name...), it.content.Sum[:]...), it.content.Block[:]...)
}

// itemDecoder reads what this process has encoded, and a checksum has guarded since.
type itemDecoder []byte

func (d *itemDecoder) number() uint64 {
	n, size := binary.Uvarint(*d)
	*d = (*d)[size:]
	return n
}

func (d *itemDecoder) bytes(n int) []byte {
	b := (*d)[:n]
	*d = (*d)[n:]
	return b
}

func (d *itemDecoder) item() (it item) {
	flags := d.number()
	for i, set := range it.flags() {
		*set = flags>>i&1 == 1
	}
	it.ID = FileID{d.number(), d.number()}
	it.Size, it.Mtime, it.Ctime = int64(d.number()), int64(d.number()), int64(d.number())
	it.Mode, it.Type = uint32(d.number()), tree.Type(d.number())
	it.epoch, it.withheld, it.tick = d.number(), uint8(d.number()), uint32(d.number())
	it.content.Size, it.content.Level = int64(d.number()), uint8(d.number())
	it.name = string(d.bytes(int(d.number())))
	copy(it.content.Sum[:], d.bytes(len(it.content.Sum)))
	copy(it.content.Block[:], d.bytes(len(it.content.Block)))
	return it
}
