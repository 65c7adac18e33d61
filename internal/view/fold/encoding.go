package fold

import (
	"encoding/binary"
	"slices"

	"example.org/ivy/internal/view/record"
)

// The values of the folded tree are read for every name looked up and written
// for every file stored, so they have a compact encoding of their own.

type encoder struct {
	b       []byte
	origins []*Origin
	blank   int // where the ID of a draft belongs, if one occurs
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
		if s.Record.IsZero() {
			e.blank = len(e.b)
		}
		e.raw(s.Record[:])
		e.uint(s.Depth)
		e.int(s.Time)
	}
	e.uint(uint64(s.Op))
}

func (e *encoder) slot(s record.Slot) {
	e.string(s.Name)
	if s.Name != "" {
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
	draft   *Origin // stands for a record with no ID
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
		if o.Record.IsZero() && d.draft != nil {
			o = d.draft
		}
		d.origins = append(d.origins, o)
		if o.Record.IsZero() && o != d.draft {
			d.bad = true
		}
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
	s.Name = d.string()
	if s.Name != "" {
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
