package objects

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"path/filepath"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
)

// roster tells ordinary segments that were retired from those that were lost:
// of the numbers below Next, only the Live ones should have a file.
type roster struct {
	_    struct{} `cbor:",toarray"`
	Next uint32
	Live []uint32
}

func (r roster) retired(id segmentID) bool {
	_, live := slices.BinarySearch(r.Live, uint32(id))
	return id < segmentID(r.Next) && !live
}

// expected lists the ordinary segments that should exist. The caller holds s.writing.
func (s *Store) expected() []uint32 {
	numbers := slices.Clone(s.roster.Live)
	for n := max(s.roster.Next, 1); n < s.next; n++ {
		numbers = append(numbers, n)
	}
	return numbers
}

// strike takes a segment off the roster, and makes that and all before it durable.
func (s *Store) strike(id segmentID) error {
	if id&transparentBit != 0 {
		return nil
	}
	s.writing.Lock()
	r := roster{Next: s.next, Live: slices.DeleteFunc(s.expected(), func(n uint32) bool { return segmentID(n) == id })}
	err := s.appendRefs(Ref{Name: refRoster, Value: codec.Encode(r)})
	if err == nil {
		s.mu.Lock()
		s.roster = r
		s.mu.Unlock()
	}
	s.writing.Unlock()
	return cmp.Or(err, s.Sync())
}

// finish sees to it that nothing more is written to seg.
func (s *Store) finish(seg *segment) error {
	if seg.priority != Ordinary {
		s.lender.mu.Lock()
		defer s.lender.mu.Unlock()
		if s.lender.active[seg.priority] == seg {
			s.lender.active[seg.priority] = nil
		}
		return nil
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.active == seg {
		return s.endSegment()
	}
	return nil
}

// remove deletes the file of a detached segment.
func (s *Store) remove(seg *segment) error {
	err := errors.Join(seg.file.Close(), seg.unlink())
	if err == nil && seg.path != "" && seg.priority == Ordinary {
		err = disk.SyncDir(filepath.Dir(seg.path))
	}
	return err
}

// move copies a block out of seg. A transparent one that finds no room is lost.
func (s *Store) move(seg *segment, id ID, raw []byte, old location) error {
	err := s.appendBlock(seg.priority, id, raw, old, true)
	if seg.priority != Ordinary && noSpace(err) {
		return nil
	}
	return err
}

func damagedSegment(seg *segment) error {
	return fault.Failure.Errorf("%s is damaged", seg.path).WithHint("run `ivy check --fix`")
}

// sweep rewrites segments without their doomed blocks.
type sweep struct {
	*Store
	mark    *Mark
	doomed  map[ID]bool
	victims map[*segment]bool
	damaged map[*segment]bool
	live    map[*segment]int64 // bytes to copy, where known
	demote  bool
	done    Swept
}

func newSweep(m *Mark) *sweep {
	return &sweep{
		Store: m.store, mark: m, doomed: map[ID]bool{},
		victims: map[*segment]bool{}, damaged: map[*segment]bool{}, live: map[*segment]int64{},
	}
}

func (w *sweep) run(ctx context.Context) error {
	// An earlier copy must go too, or a rebuild would bring a freed block back.
	for p, err := range kv.Prefix(w.index, keyStale) {
		if err != nil {
			return err
		}
		if seg := w.segment(segmentOfKey(p.Key)); seg != nil {
			w.victims[seg] = true
			w.live[seg] = min(w.live[seg], 1)
		} else {
			w.index.Apply(kv.Pair{Key: p.Key})
		}
	}
	// With the least to copy first, a full disk gains room for the others.
	order := slices.SortedFunc(maps.Keys(w.victims), func(a, b *segment) int {
		return cmp.Or(cmp.Compare(w.live[a], w.live[b]), a.compare(b))
	})
	for _, seg := range order {
		if err := w.finish(seg); err != nil {
			return err
		}
	}
	for _, seg := range order {
		if err := w.compact(ctx, seg); err != nil {
			return err
		}
	}
	return w.cleanGone()
}

// compact goes by the frames, not the index, so that an entry which the index
// has lost does not cost the block as well.
func (w *sweep) compact(ctx context.Context, seg *segment) error {
	var doomed []entry
	refs := map[string]refEntry{}
	tmp := borrow()
	defer tmp.release()
	gaps, err := seg.scan(ctx, span{0, seg.size.Load()}, func(f frame) error {
		for _, r := range f.refs() {
			refs[r.Name] = refEntry{r, f.location}
		}
		if f.kind != frameBlock {
			return nil
		}
		now, err := w.lookup(f.hash)
		if err != nil {
			return err
		}
		if now == f.location && w.doomed[f.hash] {
			doomed = append(doomed, entry{f.hash, now})
			return nil
		}
		if now != f.location {
			if _, at, err := w.get(f.hash, tmp); err == nil && !at.transparent() || f.transparent() || w.doomed[f.hash] {
				return nil
			}
		}
		return w.move(seg, f.hash, f.payload, now)
	})
	if err != nil {
		return err
	}
	if len(gaps) > 0 && seg.priority == Ordinary {
		w.damaged[seg] = true
		w.done.Damaged++
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(refs)) {
		if err := w.carryRef(refs[name]); err != nil {
			return err
		}
	}
	doomed, err = w.retire(seg, doomed, tmp)
	if err != nil {
		return err
	}
	return w.bury(seg, doomed, tmp)
}

// retire detaches seg at a moment when no doomed block in it has been spared,
// and returns the blocks that went with it.
func (w *sweep) retire(seg *segment, doomed []entry, tmp *scratch) ([]entry, error) {
	spared := func(e entry) bool { return w.mark.spares(e.id) }
	for {
		var rest []entry
		for _, e := range doomed {
			if !spared(e) {
				rest = append(rest, e)
				continue
			}
			raw, sound, err := place{e.location, seg}.read(e.id, &tmp.block)
			if sound {
				err = w.move(seg, e.id, raw, e.location)
			}
			if err != nil {
				return nil, err
			}
		}
		doomed = rest
		if err := w.strike(seg.id()); err != nil {
			return nil, err
		}
		w.mu.Lock()
		settled := !slices.ContainsFunc(doomed, spared)
		if settled {
			delete(w.segments, seg.id())
		}
		w.mu.Unlock()
		if settled {
			return doomed, nil
		}
	}
}

// bury deletes a detached segment, and only then its entries: a crash between
// the two leaves entries that read as missing, never blocks that nothing names.
func (w *sweep) bury(seg *segment, doomed []entry, tmp *scratch) error {
	for _, e := range doomed {
		if !w.demote {
			break
		}
		if raw, sound, _ := (place{e.location, seg}).read(e.id, &tmp.block); sound {
			_ = w.appendTransparent(Cache, e.id, raw, e.location) // the cache may lose anything
		}
	}
	if err := w.remove(seg); err != nil {
		return err
	}
	for _, e := range doomed {
		if _, err := w.forget(e.id, func(loc location) bool { return loc == e.location }); err != nil {
			return err
		}
		w.done.Blocks++
		w.done.Bytes = w.done.Bytes + frameHeader + int64(e.length)
	}
	if seg.priority != Ordinary {
		w.noteGone(seg.id())
	}
	w.index.Apply(kv.Pair{Key: seg.id().key(keyStale)})
	return nil
}
