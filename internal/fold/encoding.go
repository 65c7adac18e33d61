package fold

import (
	"encoding/binary"
	"slices"

	"example.org/ivy/internal/record"
)

// The values of the folded tree are read for every name looked up and written
// for every file stored, so they have a compact encoding of their own.

type encoder struct {
	b       []byte
	origins []*Origin
}

func (e *encoder) uint(n uint64) { e.b = binary.AppendUvarint(e.b, n) }
func (e *encoder) int(n int64)   { e.b = binary.AppendVarint(e.b, n) }
func (e *encoder) raw(b []byte)  { e.b = append(e.b, b...) }

func (e *encoder) string(s string) {
	e.uint(uint64(len(s)))
	e.b = append(e.b, s...)
}

func (e *encoder) flags(flags ...bool) {
	var n uint64
	for i, set := range flags {
		if set {
			n |= 1 << i
		}
	}
	e.uint(n)
}

// stamp spells a record out where it first occurs, and numbers it after that.
func (e *encoder) stamp(s Stamp) {
	if s.IsZero() {
		e.uint(0)
		return
	}
	if i := slices.IndexFunc(e.origins, func(o *Origin) bool { return o == s.Origin || o.Tip == s.Tip }); i >= 0 {
		e.uint(uint64(i + 1))
	} else {
		e.origins = append(e.origins, s.Origin)
		e.uint(uint64(len(e.origins)))
		e.raw(s.Log.Member[:])
		e.raw(s.Log.ID[:])
		e.uint(s.Seq)
		e.raw(s.Record[:])
		e.uint(s.Depth)
		e.int(s.Time)
	}
	e.uint(uint64(s.Op))
}

func (e *encoder) slot(s record.Slot) {
	if e.string(s.Name); s.Name != "" {
		e.raw(s.Dir[:])
	}
}

func (e *encoder) version(v record.Version) {
	e.raw(v.Record[:])
	e.uint(uint64(v.Op))
}

func putList[T any](e *encoder, list []T, put func(T)) {
	e.uint(uint64(len(list)))
	for _, v := range list {
		put(v)
	}
}

// decoder returns zeros once it has met bad input.
type decoder struct {
	b       []byte
	origins []*Origin
	bad     bool
}

func (d *decoder) ok() bool { return !d.bad && len(d.b) == 0 }

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.b)) {
		d.bad, d.b = true, nil
		return nil
	}
	b := d.b[:n]
	d.b = d.b[n:]
	return b
}

func (d *decoder) uint() uint64 {
	n, size := binary.Uvarint(d.b)
	if size <= 0 {
		d.bad, d.b = true, nil
		return 0
	}
	d.b = d.b[size:]
	return n
}

func (d *decoder) int() int64 {
	n := d.uint()
	return int64(n>>1) ^ -int64(n&1)
}

func (d *decoder) raw(dst []byte) { copy(dst, d.take(uint64(len(dst)))) }
func (d *decoder) string() string { return string(d.take(d.uint())) }

func (d *decoder) flags(flags ...*bool) {
	n := d.uint()
	for i, flag := range flags {
		*flag = n>>i&1 == 1
	}
}

func (d *decoder) optionalStamp() Stamp {
	i := d.uint()
	if i == uint64(len(d.origins))+1 {
		o := &Origin{}
		d.raw(o.Log.Member[:])
		d.raw(o.Log.ID[:])
		o.Seq = d.uint()
		d.raw(o.Record[:])
		o.Depth, o.Time = d.uint(), d.int()
		d.origins = append(d.origins, o)
	}
	if i == 0 || i > uint64(len(d.origins)) {
		d.bad = d.bad || i > 0
		return Stamp{}
	}
	return Stamp{Origin: d.origins[i-1], Op: uint32(d.uint())}
}

func (d *decoder) stamp() Stamp {
	s := d.optionalStamp()
	d.bad = d.bad || s.IsZero()
	return s
}

func (d *decoder) slot() (s record.Slot) {
	if s.Name = d.string(); s.Name != "" {
		d.raw(s.Dir[:])
		d.bad = d.bad || record.CheckName(s.Name) != nil
	}
	return s
}

func (d *decoder) version() (v record.Version) {
	d.raw(v.Record[:])
	v.Op = uint32(d.uint())
	return v
}

func getList[T any](d *decoder, get func() T) (list []T) {
	for n := d.uint(); n > 0 && !d.bad; n-- {
		list = append(list, get())
	}
	return list
}

func (n *Node) encode() []byte {
	e := &encoder{b: make([]byte, 0, 288)}
	e.stamp(n.Birth)
	e.string(n.Target)
	putList(e, n.Places, func(p Place) {
		e.stamp(p.Stamp)
		e.uint(uint64(p.Link))
		e.slot(p.At)
		e.slot(p.From)
		e.flags(p.Gone, p.Exclusive, p.Absorbed)
		putList(e, p.Saw, e.version)
	})
	putList(e, n.Bodies, func(b Body) {
		e.stamp(b.Stamp)
		if e.int(b.Content.Size); b.Content.Size > 0 {
			e.uint(uint64(b.Content.Level))
			e.raw(b.Content.Sum[:])
			e.raw(b.Content.Block[:])
		}
		e.flags(b.Partial)
		putList(e, b.Unreviewed, e.version)
	})
	putList(e, n.Modes, func(a Attr[uint32]) {
		e.stamp(a.Stamp)
		e.uint(uint64(a.Value))
	})
	putList(e, n.Owners, func(a Attr[record.Owner]) {
		e.stamp(a.Stamp)
		e.uint(uint64(a.Value.UID))
		e.uint(uint64(a.Value.GID))
	})
	e.stamp(n.Mtime.Stamp)
	e.int(n.Mtime.Value)
	e.stamp(n.Touched)
	e.slot(n.Detour)
	putList(e, n.Shown, func(s Shown) {
		e.uint(uint64(s.Link))
		e.slot(s.At)
		e.flags(s.Revived)
	})
	return e.b
}

// decodeNode returns nil for bad input.
func decodeNode(ino record.Ino, b []byte) *Node {
	d, n := &decoder{b: b}, &Node{Ino: ino}
	n.Birth, n.Target = d.optionalStamp(), d.string()
	n.Places = getList(d, func() Place {
		p := Place{Stamp: d.stamp(), Link: record.LinkID(d.uint()), At: d.slot(), From: d.slot()}
		d.flags(&p.Gone, &p.Exclusive, &p.Absorbed)
		p.Saw = getList(d, d.version)
		return p
	})
	n.Bodies = getList(d, func() Body {
		b := Body{Stamp: d.stamp()}
		if b.Content.Size = d.int(); b.Content.Size > 0 {
			b.Content.Level = uint8(d.uint())
			d.raw(b.Content.Sum[:])
			d.raw(b.Content.Block[:])
		}
		d.flags(&b.Partial)
		b.Unreviewed = getList(d, d.version)
		d.bad = d.bad || !b.Content.Valid()
		return b
	})
	n.Modes = getList(d, func() Attr[uint32] { return Attr[uint32]{d.stamp(), uint32(d.uint())} })
	n.Owners = getList(d, func() Attr[record.Owner] {
		return Attr[record.Owner]{d.stamp(), record.Owner{UID: uint32(d.uint()), GID: uint32(d.uint())}}
	})
	n.Mtime = Attr[int64]{d.optionalStamp(), d.int()}
	n.Touched, n.Detour = d.optionalStamp(), d.slot()
	n.Shown = getList(d, func() Shown {
		s := Shown{Link: record.LinkID(d.uint()), At: d.slot()}
		d.flags(&s.Revived)
		d.bad = d.bad || n.Winner(s.Link).IsZero()
		return s
	})
	if !d.ok() {
		return nil
	}
	return n
}

// claimant is an entry of a slot.
type claimant struct {
	ino     record.Ino
	link    record.LinkID
	revived bool
}

func encodeSlot(claimants []claimant) []byte {
	if len(claimants) == 0 {
		return nil
	}
	e := &encoder{b: make([]byte, 0, 24)}
	putList(e, claimants, func(c claimant) {
		e.raw(c.ino[:])
		e.uint(uint64(c.link))
		e.flags(c.revived)
	})
	return e.b
}

func decodeSlot(key string, b []byte) ([]claimant, error) {
	if b == nil {
		return nil, nil
	}
	d := &decoder{b: b}
	claimants := getList(d, func() (c claimant) {
		d.raw(c.ino[:])
		c.link = record.LinkID(d.uint())
		d.flags(&c.revived)
		return c
	})
	if !d.ok() || len(claimants) == 0 {
		return nil, damaged(key)
	}
	return claimants, nil
}
