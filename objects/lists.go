package objects

import (
	"slices"

	"example.org/ivy/internal/codec"
)

// A list ends after a piece whose sum says so, one time in 64. Since the
// content decides, an edit changes one list on each level.
const (
	minList  = 4
	maxList  = 512
	listMask = 63
)

// add appends a finished piece to the open list of its level.
func (w *Writer) add(p Content) {
	for len(w.levels) <= int(p.Level) {
		w.levels = append(w.levels, nil)
	}
	if w.purpose != writing {
		w.addEdited(p)
		return
	}
	w.levels[p.Level] = append(w.levels[p.Level], p)
	n := len(w.levels[p.Level])
	atBoundary := n >= minList && p.Sum[0]&listMask == 0
	if atBoundary || n == maxList {
		w.closeList(int(p.Level))
	}
}

func (w *Writer) closeList(level int) {
	pieces := w.levels[level]
	w.levels[level] = nil
	w.addList(pieces)
}

func (w *Writer) addList(pieces []Content) {
	if w.err != nil {
		return
	}
	list, err := w.listOf(pieces)
	w.fail(err)
	w.add(list)
}

// listOf stores pieces as one list.
func (w *Writer) listOf(pieces []Content) (list Content, err error) {
	list, links := w.v.keys.listOf(pieces)
	list.Block, err = w.put(list.Sum, KindList, links, codec.Encode(pieces), nil)
	if err == nil && w.purpose != writing { // the next edit starts from it
		w.v.lists.Add(list, slices.Clone(pieces))
	}
	return list, err
}

// finish closes the open lists from the bottom up, until one piece is left.
func (w *Writer) finish() Content {
	for level := 0; level < len(w.levels); level++ {
		if n := len(w.levels[level]); n == 1 && level == len(w.levels)-1 {
			return w.levels[level][0]
		} else if w.purpose != writing {
			w.closeEdited(level)
		} else if n > 0 {
			w.closeList(level)
		}
	}
	return Content{}
}
