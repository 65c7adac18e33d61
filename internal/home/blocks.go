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

func (h *Home) absence() time.Duration { return h.config.Duration(SettingAbsence) }

// openStorage joins the home to the storage network.
func (h *Home) openStorage() (err error) {
	h.storage, err = storagenode.Open(storagenode.Config{
		Identity: h.identity,
		Registry: h.registry,
		Keeper:   h.keeper,
		Dir:      h.dir,
		Log:      h.log,
		Name:     h.Name,
		Absence:  h.absence,
		Nodes:    h.listedNodes,
		Attach:   h.net.Attach,
		Replica:  h.heldInFull,
		InUse:    h.tends,
	})
	if err != nil {
		return err
	}
	h.storage.SetBandwidth(func() int64 {
		limits := h.network()
		return min(cmp.Or(limits.Upload, limits.Download), cmp.Or(limits.Download, limits.Upload))
	})
	h.net.RelayFor(h.storage.Allows)
	return nil
}

// heldInFull returns a view if the home is a full member of it, else nil.
func (h *Home) heldInFull(lineage objects.ID) *refs.Lineage {
	l := h.registry.Lineage(lineage)
	if l == nil || !l.View().Reads(h.Key()) || h.net.Lazy(l) {
		return nil
	}
	return l
}

// openBlocks assembles the services that decide which blocks the home has. They start
// no background work yet, since that opens views, and a view needs them all.
func (h *Home) openBlocks() {
	env := &blocks.Env{
		Identity: h.identity,
		Registry: h.registry,
		Store:    h.store,
		Keeper:   h.keeper,
		Net:      h.net,
		Storage:  h.storage,
		Log:      h.log,
		Views:    h.Views,
		InUse:    h.tends,
		Tree:     h.treeOf,
		IsOpen:   func(lineage objects.ID) bool { return h.openedView(lineage) != nil },
		Timeout:  h.Timeout,
	}
	h.env = env
	h.holders = holders.Open(env)
	h.fetch = fetch.New(env, h.holders, func() int64 { return h.config.Size(SettingCache) })
	h.placement = placement.Open(placement.Config{Env: env, Fetch: h.fetch, Holders: h.holders, Absence: h.absence})
	h.cache = cache.New(cache.Config{Env: env, Fetch: h.fetch, Holders: h.holders, Settings: h.cacheSettings, Place: h.placement.Push})
}

func (h *Home) treeOf(l *refs.Lineage) (*tree.Tree, error) {
	v, err := h.OpenView(l)
	if err != nil {
		return nil, err
	}
	return v.Tree, nil
}
