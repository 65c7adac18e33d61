package storagenode

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// blockStore is where held blocks lie. That is the home's store, except for space that
// is promised in another directory, which gets a store of its own.
type blockStore struct {
	home *objects.Store

	mu     sync.Mutex
	others map[string]*objects.Store // nil for one that would not open
}

func blockStoreDir(o Offer, key refs.Key) string { return filepath.Join(o.Dir, "ivy-"+key.Short()) }

// reopen opens the store in dir. It makes no directory: the disk may just not be
// mounted.
func (d *blockStore) reopen(dir string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.others == nil {
		d.others = map[string]*objects.Store{}
	} else if d.others[dir] != nil {
		return nil
	}
	d.others[dir] = nil
	_, err := os.Stat(dir)
	if err == nil {
		d.others[dir], err = objects.Open(dir, objects.Options{})
	}
	return err
}

// prepare gets the place that an offer names ready for blocks.
func (d *blockStore) prepare(o Offer, key refs.Key) error {
	if o.Max == 0 {
		return d.home.SetLendDir(o.Dir)
	}
	if o.Dir == "" {
		return nil
	}
	if err := os.MkdirAll(blockStoreDir(o, key), 0o700); err != nil {
		return err
	}
	return d.reopen(blockStoreDir(o, key))
}

func (d *blockStore) dirs() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Sorted(maps.Keys(d.others))
}

// stores returns every open store, with the home's last.
func (d *blockStore) stores() (all []*objects.Store) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range d.others {
		if s != nil {
			all = append(all, s)
		}
	}
	return append(all, d.home)
}

func (d *blockStore) put(o Offer, key refs.Key, b objects.Block) error {
	if o.Max == 0 {
		var err error
		disk.Gently(func() { err = d.home.PutTransparent(b, objects.Lent) })
		return err
	}
	if o.Dir == "" {
		return d.home.Put(b)
	}
	d.mu.Lock()
	s := d.others[blockStoreDir(o, key)]
	d.mu.Unlock()
	if s == nil {
		return fault.Failure.Errorf("its directory for blocks is not there")
	}
	return s.Put(b)
}

func (d *blockStore) get(id objects.ID) (b objects.Block, err error) {
	disk.Gently(func() {
		for _, s := range d.stores() {
			b, err = s.Get(id)
			if err == nil {
				break
			}
		}
	})
	return b, err
}

func (d *blockStore) priority(id objects.ID) (p objects.Priority) {
	for _, s := range d.stores() {
		p = max(p, s.Priority(id))
	}
	return p
}

func (d *blockStore) sync() (err error) {
	for _, s := range d.stores() {
		err = errors.Join(err, s.Sync())
	}
	return err
}

// drop removes blocks from every store, except those in the home's store that own
// accepts. It reports whether the rest are gone: a store keeps what is looked up
// meanwhile.
func (d *blockStore) drop(freeing *residency.Freeing, ids []objects.ID, own func(objects.ID) bool) (gone bool, err error) {
	gone = true
	for _, s := range d.stores() {
		here := slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool {
			return s.Priority(id) == objects.Absent || s == d.home && own(id)
		})
		if s == d.home {
			_, failure := freeing.Drop(here, residency.None)
			err = errors.Join(err, failure)
		} else if len(here) > 0 {
			err = errors.Join(err, s.Drop(here))
		}
		gone = gone && !slices.ContainsFunc(here, func(id objects.ID) bool { return s.Priority(id) != objects.Absent })
	}
	return gone, err
}

func (d *blockStore) close() (err error) {
	for _, s := range d.stores() {
		if s != d.home {
			err = errors.Join(err, s.Close())
		}
	}
	return err
}
