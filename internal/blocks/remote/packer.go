package remote

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"golang.org/x/sync/errgroup"
)

const (
	packSize = 8 << 20
	// A run ends at either of these, so that a broken upload resumes from there.
	runSize   = 256 << 20
	runBlocks = 1 << 18
)

// shelf is a block's part of a pack. A reader wants one shelf at a time, and finds it in one range.
type shelf int

const (
	pieceShelf shelf = iota // chunks under a list
	fileShelf               // files of one chunk
	listShelf
	structureShelf
	shelves
)

// packer writes blocks into packs, and the packs of a run into an index. It uploads in the
// background, and its caller must call stop.
type packer struct {
	*Remote
	parent  context.Context
	ctx     context.Context // also ends when an upload fails
	cancel  context.CancelCauseFunc
	uploads errgroup.Group

	open     [shelves][]objects.Block
	openSize int

	// These are of the run that has no index yet.
	packs   []layout.Pack
	written []backend.Name
	added   blocks.Set
	blocks  int
	size    int64
}

func (r *Remote) newPacker(ctx context.Context) *packer {
	p := &packer{Remote: r, parent: ctx, added: blocks.Set{}}
	p.ctx, p.cancel = context.WithCancelCause(ctx)
	p.uploads.SetLimit(parallel - 1)
	return p
}

// stop deletes the packs that no index names, or each try would fill a disk further.
func (p *packer) stop() {
	failure := context.Cause(p.ctx)
	p.cancel(nil)
	_ = p.uploads.Wait() // finish has reported any failure that matters
	if !fault.IsUnreachable(failure) && p.parent.Err() == nil {
		_ = p.remove(p.parent, p.written) // gc deletes what stays
	}
}

// add puts a block in the run. Top says that no list is above it.
func (p *packer) add(b objects.Block, top bool) error {
	if p.added[b.ID()] {
		return nil
	}
	on := structureShelf
	switch {
	case b.Kind() == objects.KindList:
		on = listShelf
	case b.Kind() == objects.KindChunk && top:
		on = fileShelf
	case b.Kind() == objects.KindChunk:
		on = pieceShelf
	}
	p.open[on] = append(p.open[on], b)
	p.openSize += len(b.Bytes())
	p.added[b.ID()] = true
	p.blocks++
	p.size += int64(len(b.Bytes()))
	if p.openSize >= packSize {
		p.closePack()
	}
	return context.Cause(p.ctx)
}

// reuse puts a pack in the run that is on the remote already.
func (p *packer) reuse(places []place) {
	pack := layout.Pack{Name: places[0].file().token}
	for _, at := range places {
		pack.Blocks = append(pack.Blocks, at.Entry)
	}
	p.packs = append(p.packs, pack)
	p.blocks += len(places)
}

func (p *packer) full() bool { return p.blocks >= runBlocks || p.size >= runSize }

func (p *packer) closePack() {
	if p.openSize == 0 {
		return
	}
	var pack layout.Pack
	_, _ = rand.Read(pack.Name[:]) // never fails
	data := make([]byte, 0, p.openSize)
	all := slices.Concat(p.open[:]...)
	chosen := mathrand.N(len(all))
	var from, to int
	for i, b := range all {
		pack.Blocks = append(pack.Blocks, layout.Entry{ID: b.ID(), Kind: b.Kind(), Size: uint32(len(b.Bytes()))})
		if i == chosen {
			from, to = len(data), len(data)+len(b.Bytes())
		}
		data = append(data, b.Bytes()...)
	}
	p.packs = append(p.packs, pack)
	p.written = append(p.written, p.writer.Pack(pack.Name))
	p.open, p.openSize = [shelves][]objects.Block{}, 0
	p.uploads.Go(func() error {
		err := p.upload(pack.Name, data, from, to)
		if err != nil {
			p.cancel(err)
		}
		return err
	})
}

// upload writes a pack, and reads one block of it back.
func (p *packer) upload(token layout.Token, data []byte, from, to int) error {
	name := p.writer.Pack(token)
	if err := p.storage().Put(p.ctx, name, data); err != nil {
		return err
	}
	p.sent.Add(int64(len(data)))
	sample, err := p.storage().Read(p.ctx, name, int64(from), int64(to-from))
	if isLost(err) || err == nil && !bytes.Equal(sample, data[from:to]) {
		return fault.Failure.Errorf("it does not give back what was just written to %s", name)
	}
	return err
}

// finish ends the run, and returns it unless it is empty. The packer can then take another.
func (p *packer) finish() ([]run, error) {
	p.closePack()
	err := p.uploads.Wait()
	if err != nil || len(p.packs) == 0 {
		return nil, cmp.Or(context.Cause(p.ctx), err)
	}
	listed, data := layout.EncodeIndex(p.packs)
	done := run{Run: listed, writer: p.writer, index: newIndex(p.writer, p.packs)}
	if err := p.storage().Put(p.ctx, done.name(), data); err != nil {
		return nil, err
	}
	p.packs, p.written = nil, nil
	p.blocks, p.size = 0, 0
	p.added = blocks.Set{}
	return []run{done}, nil
}
