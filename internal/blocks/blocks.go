// Package blocks holds what the packages below it share. Together they decide which
// blocks a home has, and move blocks to and from other machines:
//
//   - residency owns the blocks: it keeps, caches, wants or frees each of them.
//   - holders finds out which other machines have a block, with proof if need be.
//   - fetch gets a block from wherever it is.
//   - cache looks after pins, drops and the cache of what was fetched.
//   - placement puts blocks on storage nodes.
//   - remote keeps views on storage that runs no Ivy.
//   - gc frees what no view needs.
//   - purge follows tombstones, until their versions are erased everywhere.
//   - lend decides how much idle disk a storage node lends.
//
// They lie below package home, and learn of it only through an [Env].
package blocks

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// Env is the parts of a home that work on blocks needs.
type Env struct {
	Identity *refs.Identity
	Registry *refs.Registry
	Store    *objects.Store
	Keeper   *residency.Keeper
	Net      *ivysync.Node
	Storage  *storagenode.Service
	Log      *slog.Logger

	// Views returns the views that the home can read, or once could.
	Views func() []View
	// InUse reports whether the home looks after a view unasked.
	InUse func(*refs.Lineage) bool
	// Tree opens a view, and IsOpen reports whether that has happened.
	Tree   func(*refs.Lineage) (*tree.Tree, error)
	IsOpen func(lineage objects.ID) bool
	// Timeout returns how long to wait for a silent peer: given or, for zero, the
	// home's setting.
	Timeout func(given time.Duration) time.Duration
	// Remotes returns those that carry a view, or with nil all of them.
	Remotes func(*refs.Lineage) []Remote
	// Withhold has the keeper know of all that is purged. It comes before blocks are moved
	// unasked, and its caller must hold no lock.
	Withhold func(context.Context) error
}

// View is a view as a home knows it.
type View struct {
	*refs.Lineage
	// Name is what the home calls it.
	Name string
	// Adopted is false for one that another member has offered.
	Adopted, Current bool
}

// Self returns the home's key.
func (e *Env) Self() refs.Key { return e.Identity.Key() }

// NodesReachable reports whether there is a storage node to talk to, the home included.
func (e *Env) NodesReachable() bool {
	return e.Storage.Stats().Reachable > 0 || e.Storage.Offer().On && !e.Net.Offline()
}

// Related returns the views that the home reads and that can share blocks with l, because
// they were derived from the same view. That includes l.
func (e *Env) Related(l *refs.Lineage) (related []View) {
	origin := e.originOf(l)
	for _, v := range e.Views() {
		if v.Lineage == l || v.View().Reads(e.Self()) && e.originOf(v.Lineage) == origin {
			related = append(related, v)
		}
	}
	return related
}

// Kin reports whether two views were derived from the same one.
func (e *Env) Kin(a, b *refs.Lineage) bool { return e.originOf(a) == e.originOf(b) }

// SourceOf returns the view that l was derived from, even if the home has forgotten it, or nil.
func (e *Env) SourceOf(l *refs.Lineage) *refs.Lineage {
	from := l.View().From
	return cmp.Or(e.Registry.Lineage(from), e.Registry.Forgotten(from))
}

func (e *Env) originOf(l *refs.Lineage) objects.ID {
	for {
		from := l.View().From
		if from.IsZero() {
			return l.ID()
		}
		l = e.SourceOf(l)
		if l == nil {
			return from
		}
	}
}
