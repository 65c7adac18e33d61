package home

import (
	"context"
	"time"

	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Fetcher is what [View.Fetcher] returns.
type Fetcher = fetch.Fetcher

// Reader is what [View.Reader] returns.
type Reader = fetch.Reader

// Vault reads contents, and waits up to timeout for each block that it has to get
// from a peer. Zero is the home's setting.
func (v *View) Vault(ctx context.Context, timeout time.Duration) *objects.Vault {
	return v.Tree.Vault().WithFetch(func(id objects.ID) error { return v.Home.fetch.Block(ctx, v.Lineage, timeout, id) })
}

// Fetcher gets contents in batches, for a reader whose next move is not known.
func (v *View) Fetcher(timeout time.Duration) *Fetcher {
	return v.Home.fetch.Fetcher(v.Tree, timeout)
}

// Reader is for contents whose order is known beforehand. The caller must close it.
func (v *View) Reader(ctx context.Context, timeout time.Duration) *Reader {
	return v.Home.fetch.Reader(ctx, v.Tree, timeout, v.Historic())
}

// NoteRead says that the user was given the newest version of a file.
func (v *View) NoteRead(e tree.Entry) {
	if v.Historic() || e.Type != tree.File {
		return
	}
	if _, stale := v.stale.find(e); stale {
		if c, _ := fold.Plain(e); c.Block.IsZero() || !v.Home.keeper.Lacks(c.Block) { // else it was only opened
			v.forgetStale(e)
		}
	}
	v.Home.cache.NoteRead(v.Lineage, e)
}

// Has reports whether a block can be read without asking a peer.
func (v *View) Has(id objects.ID) bool { return v.Home.store.Has(id) }

// Pruned reports whether the home has pruned a content, and not had it since.
func (v *View) Pruned(c objects.Content) bool { return v.Home.keeper.Gone(c.Block) }

// KeepForReading keeps gc from freeing contents that are open, until release is called.
func (v *View) KeepForReading(contents ...objects.Content) (release func()) {
	return v.promise(residency.Reading, contents)
}

// KeepForWriting keeps anything from freeing contents on which a later change will build,
// until release is called.
func (v *View) KeepForWriting(contents ...objects.Content) (release func()) {
	return v.promise(residency.Building, contents)
}

func (v *View) promise(purpose residency.Purpose, contents []objects.Content) (release func()) {
	p := v.Home.keeper.Promise(purpose)
	p.KeepContent(contents...)
	return p.Release
}
