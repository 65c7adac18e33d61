package fold

import (
	"slices"

	"example.org/ivy/internal/view/record"
)

// node returns the encoding of n, and reuses e's buffers.
func (e *encoder) node(n *Node) []byte {
	*e = encoder{b: e.b[:0], origins: e.origins[:0]}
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
		e.int(b.Content.Size)
		if b.Content.Size > 0 {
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
	return slices.Clone(e.b)
}

// decodeNode returns nil for bad input.
func decodeNode(ino record.Ino, b []byte, draft *Origin) *Node {
	d, n := &decoder{b: b, draft: draft}, &Node{Ino: ino}
	n.Birth, n.Target = d.optionalStamp(), d.string()
	links := map[record.LinkID]bool{}
	n.Places = getList(d, func() Place {
		p := Place{Stamp: d.stamp(), Link: record.LinkID(d.uint()), At: d.slot(), From: d.slot()}
		d.flags(&p.Gone, &p.Exclusive, &p.Absorbed)
		p.Saw = getList(d, d.version)
		links[p.Link] = true
		return p
	})
	n.Bodies = getList(d, func() Body {
		b := Body{Stamp: d.stamp()}
		b.Content.Size = d.int()
		if b.Content.Size > 0 {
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
		d.bad = d.bad || !links[s.Link]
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
