package fetch

import (
	"context"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// The files that are fetched with their neighbour double between these.
const (
	minNeighbours = 8
	maxNeighbours = 1024
)

// browsing follows the reads of small files that the home lacked.
type browsing struct {
	dir   tree.Path
	count int
	busy  bool
}

// Neighbours is told of a file of one chunk that had to be fetched. From the second
// in a row in one directory, it fetches the next few there too, for a program that
// is going through them all.
func (f *Fetcher) Neighbours(ctx context.Context, s *tree.State, e tree.Entry) error {
	f.mu.Lock()
	b, count := &f.browsing, 0
	if dir := e.Path.Dir(); b.dir != dir {
		b.dir, b.count = dir, 0
	} else if !b.busy {
		b.count = min(max(2*b.count, minNeighbours), maxNeighbours)
		b.busy, count = true, b.count
	}
	f.mu.Unlock()
	if count == 0 {
		return nil
	}
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		b.busy = false
	}()
	dir, err := s.Lookup(e.Path.Dir())
	if err != nil {
		return err
	}
	var ids []objects.ID
	room, looked := min(int64(count)*64<<10, f.window()), 0
	for name, err := range s.Names(dir) {
		if err != nil {
			return err
		}
		if name.Name <= e.Name() {
			continue
		}
		looked++
		if len(ids) == count || room <= 0 || looked > 4*count {
			break
		}
		next, err := s.Child(dir, name.Name)
		if err != nil {
			return err
		}
		if c, plain := fold.Plain(next); plain && c.Level == 0 && !c.Block.IsZero() && f.store.Priority(c.Block) == objects.Absent {
			ids = append(ids, c.Block)
			room -= c.Size
		}
	}
	return f.Blocks(ctx, ids)
}
