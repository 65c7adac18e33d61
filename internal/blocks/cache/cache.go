package cache

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	ivysync "example.org/ivy/sync"
)

// fresh is how long a block is safe after it was fetched, so that it gets read.
const fresh = time.Second

// Fetching implements [home.Observer]. It holds a fast reader back while the cache
// is far past its bound.
func (s *Service) Fetching(ctx context.Context) {
	if trimmed := s.flood.Load(); trimmed != nil {
		select {
		case <-*trimmed:
		case <-ctx.Done():
		}
	}
}

// Fetched implements [home.Observer].
func (s *Service) Fetched() { s.fetched.send() }

// trimmer keeps the cache within its bound.
type trimmer struct {
	*Service
	views map[objects.KeyID]*home.View
	retry backoff
	// rest is when the next try may start, after one that was refused.
	rest time.Time
}

// trim evicts the least recently used blocks that others prove to hold, down to
// four fifths of the bound. It returns when to try again.
func (t *trimmer) trim(ctx context.Context) time.Time {
	store, limit := t.node.Store, t.node.Config.Size(SettingCache)
	used := store.Usage().Cache
	if used <= limit {
		t.retry = backoff{}
		return time.Time{}
	}
	began := time.Now()
	if began.Before(t.rest) {
		return t.rest
	}
	if used-limit > 4*maxWindow && t.retry.wait == 0 { // waiting is no use while the holders are away
		trimmed := make(chan struct{})
		t.flood.Store(&trimmed)
		defer close(trimmed)
		defer t.flood.Store(nil)
	}
	refused, err := t.evict(ctx, limit/5*4)
	t.stuck.Store(refused)
	t.complain(ctx, "cannot trim the cache", err)
	if err != nil || refused {
		t.rest = time.Now().Add(min(4*time.Since(began), 10*time.Second))
		return t.retry.next(30 * time.Second)
	}
	t.retry = backoff{}
	return time.Now().Add(fresh)
}

func (t *trimmer) evict(ctx context.Context, target int64) (refused bool, err error) {
	store := t.node.Store
	blocks, err := store.Cached()
	if err != nil {
		return false, err
	}
	excess, began := -target, time.Now()
	for _, b := range blocks {
		excess += b.Size
	}
	blocks = slices.DeleteFunc(blocks, func(b objects.CachedBlock) bool { return began.Sub(b.Used) < fresh })
	if excess <= 0 { // the rest has become ordinary
		return false, store.Evict(nil)
	}
	if !t.node.Storage.InUse() && !slices.ContainsFunc(t.node.Net.Peers(), func(p ivysync.Peer) bool { return p.Connected }) {
		return true, nil
	}
	for excess > 0 && len(blocks) > 0 && ctx.Err() == nil {
		batches, sizes := map[*home.View][]objects.ID{}, map[objects.ID]int64{}
		var size int64
		for want := excess; size < want && len(blocks) > 0; blocks = blocks[1:] {
			if b := blocks[0]; store.Priority(b.ID) != objects.Cache {
				excess -= b.Size
			} else if v := t.viewOf(b.ID); v != nil {
				batches[v] = append(batches[v], b.ID)
				sizes[b.ID] = b.Size
				size += b.Size
			} else {
				refused = true
			}
		}
		for v, ids := range batches {
			limited, cancel := context.WithTimeout(ctx, t.node.Timeout(0)+time.Duration(size/proofRate)*time.Second)
			kept, err := t.node.Placement.Relinquish(limited, v.Lineage, ids, 1, func(safe []objects.ID) error {
				for _, id := range safe {
					excess -= sizes[id]
				}
				return store.Evict(safe)
			})
			if err == nil && len(kept) > 0 {
				err = t.rescue(limited, v, kept)
			}
			cancel()
			if err != nil {
				return false, err
			}
			refused = refused || len(kept) > 0
		}
	}
	return excess > 0 && refused, ctx.Err()
}

// rescue makes ordinary the blocks that are known to be the last copy, so that not
// even a full disk takes them.
func (t *trimmer) rescue(ctx context.Context, v *home.View, ids []objects.ID) error {
	if slices.ContainsFunc(t.node.Net.Status(v.Lineage).Members, func(m ivysync.MemberStatus) bool { return !m.Connected }) {
		return nil
	}
	census := t.node.Placement.Census(ctx, v.Lineage, ids)
	for _, id := range ids {
		if slices.ContainsFunc(census.Holders([]objects.ID{id}), func(h placement.Holder) bool { return !h.Self }) {
			continue
		}
		if b, err := t.node.Store.Get(id); err == nil {
			if err := t.node.Store.Put(b); err != nil {
				return err
			}
		}
	}
	return t.node.Store.Sync()
}

// viewOf returns a view whose keys open the block, or nil.
func (t *trimmer) viewOf(id objects.ID) *home.View {
	b, err := t.node.Store.Get(id)
	if err != nil {
		return nil
	}
	if v := t.views[b.KeyID()]; v != nil {
		return v
	}
	views := t.node.Views()
	slices.SortStableFunc(views, func(a, b home.Named) int { return rank(a) - rank(b) })
	for _, named := range views {
		v, err := t.node.OpenView(named.Lineage)
		if err != nil {
			continue
		}
		_, _, err = v.Tree.Vault().WithFetch(nil).Get(id, b.Kind())
		if _, locked := errors.AsType[*objects.NoKeyError](err); !locked {
			if t.views == nil {
				t.views = map[objects.KeyID]*home.View{}
			}
			t.views[b.KeyID()] = v
			return v
		}
	}
	return nil
}

// rank puts first the views whose members are most likely to be around.
func rank(v home.Named) int {
	switch {
	case v.Current:
		return 0
	case v.Adopted:
		return 1
	}
	return 2
}
