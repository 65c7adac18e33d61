package home

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// The kinds of finding for a bundle of which an empty home would take nothing, or not all logs.
const (
	BundleTruncated   fsck.Kind = "bundle-truncated"
	BundleDamaged     fsck.Kind = "bundle-damaged"
	BundleIncremental fsck.Kind = "bundle-incremental"
)

// trialPrefix starts the name of a directory in which a bundle is restored on trial.
const trialPrefix = ".verify-"

// Verified is the outcome of [Home.VerifyBundle].
type Verified struct {
	// Findings are what stands in the way of a whole restore.
	Findings []fsck.Finding
	// View is the name of the bundle's view, if it could be restored at all.
	View string
	// Pruned counts the old versions that the bundle lacks, and the view's rules let go.
	Pruned int
	// OfView counts the faults, such as a fork, that the view has wherever it is.
	OfView int
}

// VerifyBundle finds out whether a bundle and this home's key would restore a view. It
// restores the bundle in an empty store, and checks that. Of the home it uses only the key.
func (h *Home) VerifyBundle(ctx context.Context, r io.Reader, report Reporter) (_ Verified, err error) {
	dir, err := os.MkdirTemp(h.dir, trialPrefix)
	if err != nil {
		return Verified{}, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	store, err := objects.Open(filepath.Join(dir, "store"), objects.Options{})
	if err != nil {
		return Verified{}, err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	registry, err := refs.OpenRegistry(store)
	if err != nil {
		return Verified{}, err
	}
	t := trial{dir: dir, identity: h.identity, registry: registry, keeper: residency.New(store)}
	l, err := t.apply(ctx, r)
	if err == nil {
		return t.check(ctx, l, report)
	}
	f, ok := refusalOf(err)
	if !ok {
		return Verified{}, err
	}
	return Verified{Findings: []fsck.Finding{f}}, nil
}

// RemoveTrials removes what a crash has left of [Home.VerifyBundle]. None may be running.
func (h *Home) RemoveTrials() {
	entries, err := os.ReadDir(h.dir)
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), trialPrefix) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(h.dir, e.Name())))
		}
	}
	if err != nil {
		h.log.Warn("cannot remove what is left of verifying a bundle", "error", err)
	}
}

// trial stands for an empty home that has only a key.
type trial struct {
	dir      string
	identity *refs.Identity
	registry *refs.Registry
	keeper   *residency.Keeper
}

// apply takes the bundle in as any home would. Its node has no peers, so it opens no port.
func (t trial) apply(ctx context.Context, r io.Reader) (*refs.Lineage, error) {
	node, err := ivysync.Open(ivysync.Options{Identity: t.identity, Registry: t.registry, Keeper: t.keeper, Dir: filepath.Join(t.dir, "net")})
	if err != nil {
		return nil, err
	}
	l, err := node.ApplyBundle(ctx, r)
	return l, errors.Join(err, node.Close())
}

// refusalOf returns the finding for an error that is the bundle's fault.
func refusalOf(err error) (f fsck.Finding, ok bool) {
	f = fsck.Finding{Paths: []tree.Path{"/"}, Detail: err.Error(), Cure: "copy it again, or make a new one with `ivy bundle create`"}
	_, malformed := errors.AsType[*objects.MalformedError](err)
	switch {
	case errors.Is(err, exchange.ErrBundleForeign):
		return f, false
	case errors.Is(err, exchange.ErrBundleCut):
		f.Kind = BundleTruncated
	case errors.Is(err, exchange.ErrBundlePartial):
		f.Kind = BundleIncremental
		f.Detail = "the bundle builds on records that it does not hold"
		f.Cure = "make a whole one, with `ivy bundle create` and no --since"
	case errors.Is(err, exchange.ErrBundleDamaged) || malformed || objects.IsLost(err):
		f.Kind = BundleDamaged
	case fault.KindOf(err) == fault.Denied: // a head or a list of members does not verify
		f.Kind = fsck.BadSignature
	default:
		return f, false
	}
	return f, true
}

// check reads every record and every block of what was restored.
func (t trial) check(ctx context.Context, l *refs.Lineage, report Reporter) (Verified, error) {
	out := Verified{View: l.View().Name}
	restored, err := tree.Open(tree.Options{Identity: t.identity, Store: t.registry.Store(), Lineage: l, Now: time.Now, Rand: rand.Reader})
	if err != nil {
		return out, err
	}
	collector := gc.New(t.registry, t.keeper)
	if err := collector.AssumeArrivals(ctx, restored, time.Now()); err != nil { // then fewer versions are excused
		report.Warnf("cannot tell the age of versions: %v", err)
	}
	prunable, vault := collector.Prunable(ctx, restored, t.identity.Key()), blocks.Local(restored)
	opts := fsck.Options{Registry: t.registry, Tree: restored, Identity: t.identity, Data: true}
	purged := purgedIn(ctx, restored)
	opts.Pruned = func(record objects.ID, c objects.Content) bool {
		excused := prunable(c.Block) || purged[residency.Version{Record: record, Top: c.Block}]
		pruned := excused && slices.ContainsFunc(blocks.Known(vault, blocks.Set{}, c), t.keeper.Lacks)
		if pruned {
			out.Pruned++
		}
		return pruned
	}
	var stop func()
	opts.Progress, stop = report.stagedMeter("checking the bundle's ")
	findings, err := fsck.Check(ctx, opts)
	stop()
	for _, f := range findings {
		switch f.Kind {
		case fsck.Fork, fsck.RivalLists, fsck.RivalHandovers, fsck.MissingInode, fsck.Orphan, fsck.OrphanWrite:
			out.OfView++ // the bundle is true to the view in this
			continue
		case fsck.BlockMissing, fsck.BlockDamaged, fsck.LostHead:
			f.Cure = "make the bundle again, in a home where `ivy check --data` finds no fault and that can reach all the data"
		default:
		}
		f.Repair = "" // nothing repairs a bundle
		out.Findings = append(out.Findings, f)
	}
	return out, err
}
