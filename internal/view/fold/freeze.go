package fold

import (
	"errors"
	"path"
	"strings"
	"unicode/utf8"

	"example.org/ivy/internal/view/record"
)

// Freeze returns the registers behind e, so that a change can go through it long
// after its state is gone. It is empty for the zero Entry.
func Freeze(e Entry) []byte {
	if !e.Exists() {
		return nil
	}
	out := &encoder{}
	put := func(c Claim) {
		out.raw(c.Ino[:])
		out.uint(uint64(c.Here.Link))
		out.slot(c.Here.At)
		out.flags(c.Here.Revived)
		out.string(string((&encoder{}).node(c.Node)))
	}
	putList(out, e.basis.Claims, put)
	putList(out, e.basis.Rivals, put)
	return out.b
}

// Thaw is the inverse of [Freeze], for a state that has all that the entry had seen.
func (s *State) Thaw(at Path, frozen []byte) (Entry, error) {
	if len(frozen) == 0 {
		return Entry{}, nil
	}
	d := &decoder{b: frozen}
	get := func() (c Claim) {
		var ino record.Ino
		d.raw(ino[:])
		c.Here = Shown{Link: record.LinkID(d.uint()), At: d.slot()}
		d.flags(&c.Here.Revived)
		c.Node = decodeNode(ino, d.take(d.uint()), nil)
		d.bad = d.bad || c.Node == nil
		return c
	}
	claims, rivals := getList(d, get), getList(d, get)
	if !d.ok() || len(claims) == 0 {
		return Entry{}, errors.New("a saved entry is damaged")
	}
	return s.Derive(at, claims, rivals)
}

// Marked returns the name for a copy of one side of a conflict: name with a mark
// before its extension, cut to fit.
func Marked(name, mark string) string {
	ext := path.Ext(name)
	if ext == name || len(ext) > 16 {
		ext = ""
	}
	stem, tail := strings.TrimSuffix(name, ext), aliasMark+mark+ext
	if n := record.MaxName - len(tail); len(stem) > n {
		for i := 1; i < utf8.UTFMax && !utf8.RuneStart(stem[n]); i++ {
			n--
		}
		stem = stem[:n]
	}
	return stem + tail
}
