package cache

import (
	"cmp"
	"context"
	"slices"

	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/objects"
)

// Keep makes every block of contents ordinary and durable, and fetches those that the home
// lacks. It goes on past what is unreachable. Progress may be nil.
func (s *Service) Keep(ctx context.Context, f *fetch.Fetcher, contents []objects.Content, progress func(done, total int64)) error {
	contents = slices.DeleteFunc(slices.Clone(contents), s.purged)
	var done, total int64
	for _, c := range contents {
		total += c.Size
	}
	get := f.Patient()
	err := f.Batches(ctx, contents, func(ids []objects.ID, bytes int64) error {
		err := s.promote(ctx, ids, get)
		done += bytes
		if progress != nil {
			progress(done, total)
		}
		return err
	})
	return cmp.Or(s.Store.Sync(), err)
}

// purged reports whether only purged versions have c, so that there is nothing to keep.
func (s *Service) purged(c objects.Content) bool { return s.Keeper.Withheld(c.Block) }

// promote makes blocks ordinary, and takes their marks away. One that cannot be had keeps
// the mark that it had.
func (s *Service) promote(ctx context.Context, ids []objects.ID, get fetch.Getter) (err error) {
	marks := map[objects.ID]residency.Mark{}
	var missing []objects.ID
	for _, id := range ids {
		mark := s.Keeper.MarkOf(id)
		if mark == residency.None && s.Store.Priority(id) == objects.Ordinary {
			continue
		}
		marks[id] = mark
		if b, err := s.Store.Get(id); err != nil {
			missing = append(missing, id)
		} else if err := s.Store.Put(b); err != nil {
			return err
		}
	}
	if len(missing) > 0 {
		s.Keeper.SetMark(residency.Pinning, missing...)
		err = get(ctx, missing)
	}
	for id, mark := range marks {
		// A reader may have cached it just before it was marked.
		failure := s.makeOrdinary(id)
		if failure == nil {
			mark = residency.None
		}
		s.Keeper.SetMark(mark, id)
		err = cmp.Or(err, failure)
	}
	return err
}

func (s *Service) makeOrdinary(id objects.ID) error {
	if s.Store.Priority(id) == objects.Ordinary {
		return nil
	}
	b, err := s.Store.Get(id)
	if err != nil {
		return err
	}
	return s.Store.Put(b)
}
