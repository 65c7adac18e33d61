package fsck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// contents is what has been learnt of the bytes of files.
type contents struct {
	sieve  sieve
	queued []write
	// verdicts has the contents that the sieve did not pass.
	verdicts map[objects.Content]*flaw
	hit      map[record.Ino][]version
}

func (c *contents) init() {
	c.sieve.crew = worker.NewCrew()
	c.verdicts = map[objects.Content]*flaw{}
	c.hit = map[record.Ino][]version{}
}

// writeBatch is how many writes are checked together.
const writeBatch = 1024

// write is a version of a file that is yet to be checked.
type write struct {
	tip     refs.Tip
	ino     record.Ino
	content objects.Content
	verify  func() error // reads all of its record, which may not count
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

func (p *pass) queueWrite(ctx context.Context, w write) error {
	p.contents.queued = append(p.contents.queued, w)
	if len(p.contents.queued) < writeBatch {
		return nil
	}
	return p.checkWrites(ctx)
}

// checkWrites checks the queued writes. Whether one was pruned is asked only once
// something is wrong with it.
func (p *pass) checkWrites(ctx context.Context) error {
	writes := p.contents.queued
	p.contents.queued = writes[:0]
	sound := make([]bool, len(writes))
	p.contents.sieve.crew.Each(len(writes), func(i int) { sound[i] = p.isSound(ctx, writes[i].content) })
	for i, w := range writes {
		if ctx.Err() != nil {
			break
		}
		if sound[i] || p.Pruned != nil && p.Pruned(w.tip.Record, w.content) {
			continue
		}
		if err := w.verify(); isFault(err) {
			continue // the record itself is reported
		} else if err != nil {
			return err
		}
		found, err := p.checkContent(ctx, w.content)
		if err != nil {
			return err
		}
		if found != nil {
			p.contents.hit[w.ino] = append(p.contents.hit[w.ino], version{found, w.tip, w.content})
		}
	}
	return context.Cause(ctx)
}

func (p *pass) checkContent(ctx context.Context, c objects.Content) (found *flaw, err error) {
	if found, known := p.contents.verdicts[c]; known || p.isSound(ctx, c) {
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
		return nil, nil
	default:
		_, err = p.get(c.Block)
	}
	switch {
	case err == nil || p.mayLack(c.Block, err):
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
