package fsck

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// logs is what a walk from the heads to the first records has met.
type logs struct {
	tips   refs.Vector
	walked map[refs.Tip]bool
	cutOff map[refs.Log]uint64   // the walk could not get below this record
	named  map[refs.Tip]refs.Tip // by vectors, and one record that names each
	forked map[refs.Log]uint64   // the last record that all branches share
	faults []recordFault
	holes  bool       // some record cannot be read, though a fold would need it
	sought []refs.Tip // should be in a log, and is not
	bytes  int64      // of the records and their operations
	ops    int64
}

type recordFault struct {
	tip refs.Tip
	err error
}

var errChain = errors.New("it does not fit its place in the log")

func (p *pass) describe(t refs.Tip) string {
	return fmt.Sprintf("record %d of %s (%s)", t.Seq, p.name(t.Log.Member), t.Record.Short())
}

// walkLogs checks every record that counts, from the heads back to the first.
func (p *pass) walkLogs(ctx context.Context) error {
	_, heads := p.lineage.Heads()
	l := &p.logs
	*l = logs{
		tips: refs.TipsOf(heads), walked: map[refs.Tip]bool{}, cutOff: map[refs.Log]uint64{},
		named: map[refs.Tip]refs.Tip{}, forked: map[refs.Log]uint64{},
	}
	starts := slices.Clone(l.tips)
	held := refs.TipsOf(p.lineage.Held())
	for _, cut := range p.lineage.View().Cuts() {
		// A head past the cut does not count, but leads to the records that do.
		if !slices.Contains(starts, cut) && slices.ContainsFunc(held.Of(cut.Log), func(t refs.Tip) bool { return t.Seq >= cut.Seq }) {
			starts = append(starts, cut)
			l.holes = true
		}
	}
	p.meter.begin("logs", p.store.Size())
	p.contents.init()
	defer p.contents.sieve.known.Close()
	for _, tip := range starts {
		for tip.Seq > 0 && !l.walked[tip] {
			l.walked[tip] = true
			var err error
			tip, err = p.visit(ctx, tip)
			if err != nil {
				return err
			}
		}
		if shared, ok := l.forked[tip.Log]; tip.Seq > 0 && (!ok || tip.Seq < shared) {
			l.forked[tip.Log] = tip.Seq
		}
	}
	defer p.meter.end()
	return p.checkWrites(ctx)
}

// visit checks one record, and returns the one before it, if that is known.
func (p *pass) visit(ctx context.Context, tip refs.Tip) (prev refs.Tip, err error) {
	l := &p.logs
	b, problem := p.get(tip.Record)
	if problem == nil {
		l.bytes += int64(len(b.Bytes()))
		p.meter.add(int64(len(b.Bytes())))
		prev, err = tip.Prev(func(objects.ID) (objects.Block, error) { return b, nil })
		if err != nil {
			problem = errChain
		} else {
			problem = p.read(ctx, tip)
		}
	}
	switch {
	case problem == nil:
		return prev, context.Cause(ctx)
	case !isFault(problem):
		return prev, problem
	}
	l.faults = append(l.faults, recordFault{tip, problem})
	l.holes = l.holes || !record.IsInvalid(problem) && !errors.Is(problem, errChain)
	if prev.Seq == 0 && tip.Seq > 1 {
		if p.present != nil { // the index may still know the way
			if before, _ := p.present.Folded().Numbered(tip.Log, tip.Seq-1); len(before) == 1 {
				return before[0].Tip, nil
			}
		}
		l.cutOff[tip.Log] = max(l.cutOff[tip.Log], tip.Seq)
	}
	return prev, nil
}

// isFault reports whether err says what is wrong with a block, and is no mere failure to
// look at it.
func isFault(err error) bool {
	_, newer := errors.AsType[*objects.NewerError](err)
	_, locked := errors.AsType[*objects.NoKeyError](err)
	unreadable := newer || locked || objects.IsLost(err)
	invalid := record.IsInvalid(err) || errors.Is(err, errChain)
	return (unreadable || invalid) && !errors.Is(err, kv.ErrDamaged)
}

func (p *pass) read(ctx context.Context, tip refs.Tip) error {
	rec, err := p.source.Get(tip.Record)
	if err != nil {
		return err
	}
	view := p.lineage.View()
	foreign := rec.Lineage != view.Lineage && len(view.Inherited.Of(tip.Log)) == 0
	if rec.Tip() != tip || foreign {
		return errChain
	}
	verify := func() error { return nil } // Get has checked the operations that it holds itself
	if len(rec.Spilled) > 0 {
		verify = sync.OnceValue(func() error { return p.source.Verify(rec) })
	}
	blocks, left := rec.Blocks(), uint32(0) // the operations left in the block under way
	for op, err := range p.source.Ops(rec) {
		if err != nil {
			p.wantLost(rec.Blocks())
			return err
		}
		if left == 0 && len(blocks) > 0 {
			left = rec.Spilled[len(rec.Spilled)-len(blocks)]
			size := p.store.SizeOf(blocks[0])
			p.logs.bytes += size
			p.meter.add(size)
			blocks = blocks[1:]
		}
		left--
		p.logs.ops++
		if op.Kind == record.Write {
			err = p.queueWrite(ctx, write{tip: tip, ino: op.Ino, content: *op.Content, verify: verify})
		}
		if err != nil {
			return err
		}
	}
	for _, seen := range rec.Seen {
		p.logs.named[seen] = tip
	}
	return nil
}

func (p *pass) wantLost(ids []objects.ID) {
	for _, id := range ids {
		if _, err := p.get(id); objects.IsLost(err) {
			p.wanted[id] = true
		}
	}
}

// leaveOut is the cure for what a member has done wrong.
func (p *pass) leaveOut(k refs.Key) string {
	return fmt.Sprintf("make a view without it: `ivy view new NAME --from %s` with `--cut %s@WHEN` or `--exclude %[2]s`", p.lineage.ID().Short(), p.name(k))
}

func (p *pass) reportLogs(context.Context) error {
	var lost []objects.ID
	for _, r := range p.logs.faults {
		lost = append(lost, r.tip.Record)
	}
	stamped := p.pathsStampedBy(lost)
	for _, r := range p.logs.faults {
		f := Finding{Detail: p.describe(r.tip), Paths: stamped[r.tip.Record], Cure: p.leaveOut(r.tip.Log.Member), subject: r.tip.Record.String()}
		switch malformed, invalid := errors.AsType[*objects.MalformedError](r.err); {
		case objects.IsLost(r.err):
			var how string
			f.Kind, how = p.lost(r.tip.Record, r.err)
			f.Detail = f.Detail + " is " + how
			f.Cure = curePeer
			f.Repair = fetchCopy
		case errors.Is(r.err, errChain):
			f.Kind = BrokenChain
			f.Detail += " does not fit its place in the log"
		case invalid:
			f.Kind = InvalidRecord
			f.Detail = f.Detail + " is skipped: " + malformed.Reason
			for _, op := range p.bareOps(r.tip.Record) {
				if at := op.At; op.Kind >= record.Link && op.Kind <= record.Rename && record.CheckName(at.Name) != nil {
					f.Kind = InvalidName
					f.Paths = append(f.Paths, p.pathsOf(at.Dir)...)
				}
			}
		default:
			f.Kind = Unreadable
			f.Detail += " holds up its log: " + r.err.Error()
			if hint := fault.HintOf(r.err); hint != "" {
				f.Cure = hint
			}
		}
		if p.heldUp(r.tip.Log) {
			f.Paths = append(f.Paths, "/") // there is no telling what it hides
		}
		p.add(f)
	}
	return nil
}

// heldUp reports whether the tree shows less of log than its heads name.
func (p *pass) heldUp(log refs.Log) bool {
	return p.state == nil || !slices.Equal(p.state.Tips().Of(log), p.logs.tips.Of(log))
}

// bareOps returns what can be decoded of the operations in an invalid record.
func (p *pass) bareOps(id objects.ID) (ops []record.Op) {
	body, links, err := p.source.Vault().Get(id, objects.KindRecord)
	if err != nil {
		return nil
	}
	rec, _ := codec.Decode[record.Record](body)
	for _, l := range links[:min(len(links), len(rec.Spilled)+1)] {
		if body, _, err := p.source.Vault().Get(l.ID, objects.KindOps); err == nil {
			spilled, _ := codec.Decode[[]record.Op](body)
			// One wrong name from each block is enough, and keeps memory in check.
			if i := slices.IndexFunc(spilled, func(op record.Op) bool { return op.Check(rec.Log) != nil }); i >= 0 {
				ops = append(ops, spilled[i])
			}
		}
	}
	return append(ops, rec.Ops...)
}
