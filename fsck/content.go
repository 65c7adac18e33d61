package fsck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// contents is what has been learnt of the bytes of files.
type contents struct {
	// verdicts spares a second look at what versions share. It also keeps lists
	// that repeat each other from costing more than their blocks.
	verdicts map[objects.Content]*flaw
	hit      map[record.Ino][]version
}

// flaw is the first thing wrong with some content.
type flaw struct {
	kind Kind
	what string
}

type version struct {
	*flaw
	tip     refs.Tip
	content objects.Content
}

func (p *pass) checkWrite(ctx context.Context, tip refs.Tip, op *record.Op) error {
	if p.Pruned != nil && p.Pruned(tip.Record, *op.Content) {
		return nil
	}
	if p.contents.hit == nil {
		p.contents = contents{map[objects.Content]*flaw{}, map[record.Ino][]version{}}
	}
	found, err := p.checkContent(ctx, *op.Content)
	if found != nil {
		p.contents.hit[op.Ino] = append(p.contents.hit[op.Ino], version{found, tip, *op.Content})
	}
	return err
}

func (p *pass) checkContent(ctx context.Context, c objects.Content) (found *flaw, err error) {
	if found, known := p.contents.verdicts[c]; known || c.Size == 0 {
		return found, nil
	}
	vault := p.source.Vault()
	switch {
	case c.Level > 0:
		var pieces []objects.Content
		pieces, err = p.piecesOf(c)
		for _, piece := range pieces {
			below, err := p.checkContent(ctx, piece)
			if err != nil {
				return nil, err
			}
			found = cmp.Or(found, below)
		}
	case p.Data:
		err = vault.Stream(ctx, c, 0, c.Size, discard{io.Discard})
	case c.Block.IsZero() || !p.damaged[c.Block] && p.store.Has(c.Block):
		p.logs.covered += c.Size
		return nil, nil
	default:
		_, err = p.get(c.Block)
	}
	if c.Level == 0 {
		p.logs.covered += c.Size
	}
	switch {
	case err == nil || objects.IsLost(err) && (p.Lazy || residency.GivenUp(p.store, c.Block)) && !p.isDamaged(c.Block, err):
	case objects.IsLost(err):
		kind, how := p.lost(c.Block, err)
		found = &flaw{kind, fmt.Sprintf("block %s is %s", c.Block.Short(), how)}
	case isFault(err):
		found = &flaw{BadContent, err.Error()}
	default:
		return nil, err
	}
	p.contents.verdicts[c] = found
	return found, context.Cause(ctx)
}

// piecesOf returns what a list holds, once the vault has found that it adds up.
func (p *pass) piecesOf(c objects.Content) ([]objects.Content, error) {
	vault := p.source.Vault()
	body, _, err := vault.Get(c.Block, objects.KindList)
	if err != nil {
		return nil, err
	}
	for _, err := range vault.Pieces(c, 0, 1) {
		if malformed, ok := errors.AsType[*objects.MalformedError](err); ok && malformed.ID == c.Block {
			return nil, err
		}
	}
	return codec.Decode[[]objects.Content](body)
}

type discard struct{ io.Writer }

func (discard) Zeros(int64) error { return nil }

// reportContents gives one finding for what a file shows, and one for its past.
func (p *pass) reportContents(context.Context) error {
	for _, ino := range slices.SortedFunc(maps.Keys(p.contents.hit), record.Ino.Compare) {
		var bodies []fold.Body
		if n := p.node(ino); len(n.Shown) > 0 || len(n.Places) == 0 {
			bodies = n.Bodies
		}
		var now, past []version
		for _, v := range p.contents.hit[ino] {
			if slices.ContainsFunc(bodies, func(b fold.Body) bool { return b.Content == v.content }) {
				now = append(now, v)
			} else {
				past = append(past, v)
			}
		}
		if len(now) > 0 {
			p.addContent(ino, now[0], "content", "the file cannot be read whole")
		}
		if len(past) > 0 {
			p.addContent(ino, past[0], "history", plural(len(past), "earlier version")+" cannot be read whole")
		}
	}
	return nil
}

func (p *pass) addContent(ino record.Ino, v version, subject, detail string) {
	f := Finding{
		Kind: v.kind, Paths: p.pathsOf(ino), Detail: detail + ": " + v.what, subject: subject + ino.String(),
		Cure: curePeer + ", or put the same bytes again", Repair: fetchCopy,
	}
	if v.kind == BadContent {
		f.Detail, f.Cure, f.Repair = f.Detail+", as written in "+p.describe(v.tip), p.leaveOut(v.tip.Log.Member), ""
	}
	p.add(f)
}
