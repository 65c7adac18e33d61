package home

import (
	"context"
	"fmt"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/purge"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// PurgeHolder is one who has not confirmed a purge.
type PurgeHolder = purge.Holder

func (h *Home) openPurges() (err error) {
	h.purges, err = purge.Open(purge.Config{
		Env:        h.env,
		Collector:  h.collector,
		Placement:  h.placement,
		Remotes:    h.remotes,
		Delay:      func() time.Duration { return h.config.Duration(SettingDelay) },
		Away:       func() time.Duration { return h.config.Duration(SettingAway) },
		Open:       h.collectible(0),
		Writable:   h.writable,
		Write:      h.writeForPurge,
		DropDrafts: h.dropDrafts,
	})
	if err != nil {
		return err
	}
	h.env.Withhold = h.purges.Withhold
	h.registry.Watch(func(*refs.Lineage) { h.purges.Wake() })
	return nil
}

// writable reports whether a write to a view would be taken.
func (h *Home) writable(l *refs.Lineage) bool {
	v, err := h.OpenView(l)
	if err != nil || v.CheckWritable() != nil {
		return false
	}
	tx, err := v.Tree.Begin(h.workers.Context()) // this refuses a log that has ended
	if err == nil {
		tx.Abort()
	}
	return err == nil
}

func (h *Home) writeForPurge(ctx context.Context, l *refs.Lineage, message string, edit func(*tree.Txn) error) error {
	v, err := h.OpenView(l)
	if err != nil {
		return err
	}
	_, err = v.Write(ctx, WriteOptions{Message: message}, edit)
	return err
}

// dropDrafts removes the merges that were being edited at or under paths, as they have the sides
// in the clear. That of a conflict which is still open is work in progress, and stays.
func (h *Home) dropDrafts(ctx context.Context, l *refs.Lineage, paths []tree.Path) error {
	if !resolver.HasDrafts(h.dir) {
		return nil
	}
	v, err := h.OpenView(l)
	if err != nil { // nothing was edited in a view that the home cannot read
		return nil
	}
	s, err := v.Tree.State(ctx)
	if err != nil {
		return err
	}
	versions, err := history.VersionsAt(ctx, s, paths)
	if err != nil {
		return err
	}
	for _, version := range versions {
		if s.Folded().Source.Purged.Fate(version.Stamp) == fold.Erased {
			paths = append(paths, version.Path)
		}
	}
	for _, path := range paths {
		e, _ := s.Lookup(path) // most are removed
		if e.Conflict {
			continue
		}
		if err := resolver.DropDrafts(h.dir, l.ID(), path); err != nil {
			return err
		}
	}
	return nil
}

func (h *Home) hasTombstone(l *refs.Lineage, tip refs.Tip) bool {
	v, err := h.OpenView(l)
	return err == nil && tombstone.In(record.NewReader(blocks.Local(v.Tree)), tip)
}

// settlePurges does what is due, for a command that goes on whether or not that works. It
// reports whether there was anything.
func (h *Home) settlePurges(ctx context.Context, report Reporter) (worked bool) {
	out, err := h.purges.Settle(ctx)
	if err != nil && ctx.Err() == nil {
		report.Warnf("a purge is not finished: %v", err)
	}
	return out.Worked
}

// purgeWarnings gives the user the chance to refuse.
func (h *Home) purgeWarnings() (warnings []string) {
	for _, p := range h.purges.Pending() {
		warnings = append(warnings, fmt.Sprintf("%s has purged %s, which this home erases in %s; `ivy purge --refuse %s` keeps them here",
			Names([]refs.Member{p.By}), units.Count(p.Versions, "version"), units.Duration(max(time.Until(p.Due), 0).Round(time.Minute)), p.ID.Short()))
	}
	return warnings
}

// PurgeHolders lists who may still have what was purged, in any view of the home.
func (h *Home) PurgeHolders(ctx context.Context, report Reporter) ([]PurgeHolder, error) {
	h.freshenAll(ctx)
	for _, r := range h.remotes.All() {
		_ = r.Pull(ctx) // one that fails is listed
	}
	h.settlePurges(ctx, report)
	return h.purges.Holders(ctx)
}

// RefusePurge keeps this home's copies of the versions that another has purged.
func (h *Home) RefusePurge(ctx context.Context, id string) error {
	h.freshenAll(ctx)
	return h.purges.Refuse(ctx, id)
}

func (h *Home) freshenAll(ctx context.Context) {
	for _, named := range h.Views() {
		if v, err := h.OpenView(named.Lineage); err == nil && h.tends(named.Lineage) {
			v.Freshen(ctx)
		}
	}
}

// purgedIn returns the versions that the managers of a view have purged, for a tree that no
// home has decided about.
func purgedIn(ctx context.Context, t *tree.Tree) map[residency.Version]bool {
	purged := map[residency.Version]bool{}
	s, err := t.State(ctx)
	if err != nil { // what cannot be read excuses nothing
		return purged
	}
	signings, _ := tombstone.Signings(s)
	for _, g := range signings {
		stone, err := g.Read(s)
		if err != nil || !s.View().Manages(g.Record.Log.Member) {
			continue
		}
		for _, v := range stone.Versions {
			b, _, _ := s.Folded().Body(v)
			purged[residency.Version{Record: v.Record, Top: b.Content.Block}] = true
		}
	}
	return purged
}
