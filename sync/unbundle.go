package sync

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// ApplyBundle takes in what [Node.WriteBundle] wrote, with the same checks as for a
// peer, and returns its lineage. A damaged or incomplete bundle adds no head.
func (n *Node) ApplyBundle(ctx context.Context, r io.Reader) (*refs.Lineage, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	var start [len(bundleMagic) + 1]byte
	_, err := io.ReadFull(in, start[:])
	switch {
	case err != nil && !cutShort(err):
		return nil, err
	case err != nil || string(start[:len(bundleMagic)]) != bundleMagic:
		return nil, fault.Usage.Errorf("the file is not a bundle").WithHint("`ivy bundle create` makes one")
	case start[len(bundleMagic)] > version:
		return nil, &objects.NewerError{What: "the bundle"}
	}
	promise := n.core.Keeper.Promise(residency.Storing) // the heads come last
	defer promise.Release()
	u := unbundler{node: n}
	for {
		f, err := readFrame(in, maxHeader, maxBlocks)
		if cutShort(err) {
			return nil, fault.Failure.Errorf("%w", exchange.ErrBundleCut).WithHint("copy it again")
		}
		if errors.Is(err, errProtocol) {
			return nil, damagedBundle(err)
		}
		err = cmp.Or(err, ctx.Err())
		if err != nil {
			return nil, err
		}
		n.mu.Lock()
		err = u.take(f)
		n.mu.Unlock()
		if f.End || err != nil {
			return u.lineage, cmp.Or(err, n.opts.Registry.Store().Sync())
		}
	}
}

func damagedBundle(why error) error {
	return fault.Failure.Errorf("%w: %w", exchange.ErrBundleDamaged, why).WithHint("copy it again")
}

func cutShort(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// unbundler takes in the frames of a bundle. It holds the views back until all are
// there, and the heads until the last frame.
type unbundler struct {
	node    *Node
	views   []objects.Block
	size    int
	lineage *refs.Lineage // once the views are in
	heads   []refs.Head
}

func (u *unbundler) take(f frame) error {
	m := cmp.Or(f.Exchange, &exchange.Message{})
	// No sum covers a frame's header, and a key that is damaged reads as one that is unknown.
	// Without these two tests, a bundle could lose its heads or its newest view unnoticed.
	if !f.End && len(m.Blocks) == 0 && len(m.Heads) == 0 {
		return damagedBundle(errors.New("a frame holds nothing"))
	}
	if !m.Views && len(m.Blocks) > 0 && len(u.heads) == 0 {
		return damagedBundle(errors.New("blocks come before any head"))
	}
	if m.Views && u.lineage == nil {
		for _, b := range m.Blocks {
			u.views = append(u.views, b)
			u.size += len(b.Bytes())
		}
	} else {
		if err := u.addViews(); err != nil {
			return err
		}
		for _, b := range m.Blocks {
			if err := u.node.core.Keeper.Put(u.lineage.ID(), b, u.node.lazy(u.lineage)); err != nil {
				return err
			}
		}
	}
	u.heads = append(u.heads, m.Heads...)
	if u.size > maxBundleViews || len(u.heads) > exchange.MaxTips {
		return fault.Usage.Errorf("the bundle is past the limit of %d bytes of views and %d heads", maxBundleViews, exchange.MaxTips)
	}
	if !f.End {
		return nil
	}
	return cmp.Or(u.addViews(), u.addHeads())
}

// addViews refuses a view that is new to the home and does not list it.
func (u *unbundler) addViews() error {
	if u.lineage != nil {
		return nil
	}
	var last *refs.View
	for _, b := range u.views {
		v, err := refs.ParseView(b)
		if err != nil {
			return err
		}
		if last != nil && v.Lineage != last.Lineage {
			return damagedBundle(errors.New("it mixes views"))
		}
		last = v
	}
	registry := u.node.opts.Registry
	if last == nil {
		return damagedBundle(errors.New("it has no view"))
	}
	if registry.Lineage(last.Lineage) == nil && !u.lists(u.node.self) {
		return fault.Denied.Errorf("%w %q", exchange.ErrBundleForeign, last.Name).
			WithHint("its owner can run `ivy view add %s`, and make a new bundle", u.node.self)
	}
	for _, b := range u.views {
		if _, err := registry.AddView(b); err != nil {
			return err
		}
	}
	u.lineage = registry.Lineage(last.Lineage)
	return nil
}

// lists reports whether the bundle's views, merged, let member read. It leaves a view
// that cannot be added for the caller to report.
func (u *unbundler) lists(member refs.Key) bool {
	scratch := objects.NewMemoryStore()
	defer scratch.Close()
	registry, err := refs.OpenRegistry(scratch)
	var l *refs.Lineage
	for _, b := range u.views {
		if err == nil {
			l, err = registry.AddView(b)
		}
	}
	return err != nil || l.View().Reads(member)
}

func (u *unbundler) addHeads() (failure error) {
	if u.lineage == nil {
		return nil
	}
	for _, h := range u.heads {
		if h.Signed() && u.lineage.View().CheckWriter(h.Tip.Log) != nil {
			continue // the log was closed after the bundle was made
		}
		_, err := u.node.core.Adopt(u.lineage, h)
		if objects.IsLost(err) {
			err = fault.Precondition.Errorf("%w", exchange.ErrBundlePartial).WithHint("apply the earlier bundles first, or make a whole one")
		} else if err != nil {
			err = fmt.Errorf("apply the bundle: %w", err)
		}
		failure = cmp.Or(failure, err)
	}
	return failure
}
