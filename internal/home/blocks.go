package home

import (
	"cmp"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/cache"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func (n *Home) absence() time.Duration { return n.Config.Duration(SettingAbsence) }

// openStorage joins the home to the storage network.
func (n *Home) openStorage() (err error) {
	n.Storage, err = storagenode.Open(storagenode.Config{
		Identity: n.Identity,
		Registry: n.Registry,
		Keeper:   n.keeper,
		Dir:      n.Dir,
		Log:      n.Log,
		Name:     n.Name,
		Absence:  n.absence,
		Attach:   n.Net.Attach,
		Replica:  n.heldInFull,
	})
	if err != nil {
		return err
	}
	n.Storage.SetBandwidth(func() int64 {
		limits := n.network()
		return min(cmp.Or(limits.Upload, limits.Download), cmp.Or(limits.Download, limits.Upload))
	})
	n.Net.RelayFor(n.Storage.Allows)
	return nil
}

// heldInFull returns a view if the home is a full member of it, else nil.
func (n *Home) heldInFull(lineage objects.ID) *refs.Lineage {
	l := n.Registry.Lineage(lineage)
	if l == nil || !l.View().Reads(n.Key()) || n.Net.Lazy(l) {
		return nil
	}
	return l
}

// openBlocks assembles the services that decide which blocks the home has. They start
// no background work yet, since that opens views, and a view needs them all.
func (n *Home) openBlocks() {
	env := &blocks.Env{
		Identity: n.Identity,
		Registry: n.Registry,
		Store:    n.Store,
		Keeper:   n.keeper,
		Net:      n.Net,
		Storage:  n.Storage,
		Log:      n.Log,
		Views:    n.Views,
		Tree:     n.treeOf,
		IsOpen:   func(lineage objects.ID) bool { return n.openedView(lineage) != nil },
		Timeout:  n.Timeout,
	}
	n.holders = holders.Open(env)
	n.fetch = fetch.New(env, n.holders, func() int64 { return n.Config.Size(SettingCache) })
	n.Placement = placement.Open(placement.Config{Env: env, Fetch: n.fetch, Holders: n.holders, Absence: n.absence})
	n.cache = cache.New(cache.Config{Env: env, Fetch: n.fetch, Holders: n.holders, Settings: n.cacheSettings, Place: n.Placement.Push})
}

func (n *Home) treeOf(l *refs.Lineage) (*tree.Tree, error) {
	v, err := n.OpenView(l)
	if err != nil {
		return nil, err
	}
	return v.Tree, nil
}

// Blocks returns the services behind the home's blocks. It is for tests.
func (n *Home) Blocks() cache.Config { return n.cache.Config }
