package placement

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Demand asks for a change to be on a number of machines, the home included.
type Demand struct {
	Copies int
	// Record made the change. It is zero if nothing changed.
	Record refs.Tip
	// Paths are those that the change was about, with all under them, changed or not.
	Paths []tree.Path
	// Timeout bounds the wait without progress.
	Timeout time.Duration
}

// AwaitCopies returns once a demand is met.
func (s *Service) AwaitCopies(ctx context.Context, l *refs.Lineage, d Demand) error {
	copies, timeout := d.Copies, d.Timeout
	ids, err := s.blocksOf(ctx, l, d)
	if err != nil || len(ids) == 0 {
		return err
	}
	var failure error
	members := len(s.Net.Connected(l))+1 >= copies // they may be enough, and have it already
	for best, deadline := 0, time.Now().Add(timeout); ; members = false {
		if !members && s.Storage.InUse() && s.NodesReachable() {
			failure = s.pushWhileMoving(ctx, s.view(l), scope{others: true, demand: ids, copies: copies - 1}, timeout)
		}
		if !members {
			failure = cmp.Or(s.pushToRemotes(ctx, l), failure)
		}
		asking, cancel := context.WithTimeout(ctx, timeout)
		census := s.Holders.Census(asking, l, ids)
		cancel()
		have := census.Copies(ids)
		if have >= copies {
			return nil
		}
		if members {
			continue
		}
		if have > best {
			best = have
			deadline = time.Now().Add(timeout)
		}
		machines := 1 + len(s.Net.Peers()) + s.Storage.Stats().Nodes + len(s.Remotes(l))
		hopeless := machines < copies || s.Net.Offline()
		if hopeless || time.Now().After(deadline) || ctx.Err() != nil {
			short := fault.Unreachable.Errorf("the change is made, but is on %d of the %d machines asked for", have, copies)
			if failure != nil {
				short = fault.Unreachable.Errorf("%w (%w)", short, failure)
			}
			return short.WithHint("it spreads as members and storage nodes come online; `ivy whereis` shows where a file is")
		}
		worker.Sleep(ctx, min(timeout/8, time.Second))
		if s.Storage.InUse() {
			asking, cancel = context.WithDeadline(ctx, deadline)
			s.Storage.Probe(asking)
			s.Storage.Place(asking, s.Storage.Naming(l.ID(), ids), true)
			cancel()
		}
	}
}

func (s *Service) pushToRemotes(ctx context.Context, l *refs.Lineage) error {
	remotes := s.Remotes(l)
	failures := make([]error, len(remotes))
	var pushing sync.WaitGroup
	for i, r := range remotes {
		pushing.Go(func() { failures[i] = r.Push(ctx) })
	}
	pushing.Wait()
	return cmp.Or(failures...)
}

func (s *Service) pushWhileMoving(ctx context.Context, v *view, sc scope, timeout time.Duration) error {
	ctx, cancel := s.WhileMoving(ctx, timeout)
	defer cancel()
	return v.push(ctx, sc)
}

// WhileMoving returns a context that ends once no request to a storage node has got
// anywhere for as long as timeout.
func (s *Service) WhileMoving(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	last := s.Storage.Progress()
	go worker.Every(ctx, timeout, func(context.Context) {
		now := s.Storage.Progress()
		if now == last {
			cancel()
		}
		last = now
	})
	return ctx, cancel
}

// blocksOf returns the blocks that it takes to read what a demand is about.
func (s *Service) blocksOf(ctx context.Context, l *refs.Lineage, d Demand) ([]objects.ID, error) {
	v := s.view(l)
	r, err := v.rules(ctx)
	if err != nil {
		return nil, err
	}
	t, err := s.Tree(l)
	if err != nil {
		return nil, err
	}
	// Whoever holds a record holds all before it. If nothing changed, any of this member's
	// records may be the one that made the paths what they are.
	records := []refs.Tip{d.Record}
	var contents []objects.Content
	if d.Record.Seq > 0 {
		contents, err = blocks.WrittenBy(r.state, d.Record.Record)
	} else {
		records = slices.DeleteFunc(r.state.Tips(), func(tip refs.Tip) bool { return tip.Log.Member != s.self })
	}
	if err != nil {
		return nil, err
	}
	moved, err := v.namedBy(r, d.Record)
	if err != nil {
		return nil, err
	}
	named, err := contentsAt(r.state, d.Paths, moved)
	if err != nil {
		return nil, err
	}
	contents = append(contents, named...)
	if err := s.Fetch.Fetcher(t, d.Timeout).Lists(ctx, contents); err != nil {
		return nil, err
	}
	w := v.newUploads(r)
	for _, tip := range records {
		if _, err := w.addStructure(tip, r.logs); err != nil {
			return nil, err
		}
	}
	for _, c := range contents {
		w.addContent(c.Block, c.Level, r.logs)
	}
	return w.order, nil
}

// namedBy returns the files and directories that were there before a record, and to which
// it gave a name.
func (v *view) namedBy(r *rules, tip refs.Tip) (entries []tree.Entry, err error) {
	made := map[tree.Ino]bool{}
	for op, err := range v.ownOps(r, []refs.Tip{tip}) {
		if err != nil {
			return nil, err
		}
		if op.Kind == record.Inode {
			made[op.Ino] = true
		}
		if made[op.Ino] || (op.Kind != record.Link && op.Kind != record.Rename) {
			continue
		}
		found, err := r.state.Find(op.Ino)
		if err != nil {
			return nil, err
		}
		entries = append(entries, found...)
	}
	return entries, nil
}

// contentsAt returns the contents of the files at or under paths and roots. A path that is
// a symlink stands for its target, since a write goes through it.
func contentsAt(s *tree.State, paths []tree.Path, roots []tree.Entry) (contents []objects.Content, err error) {
	for _, path := range paths {
		e, err := s.Follow(path)
		if err == nil {
			roots = append(roots, e)
		} else if !fault.IsAbsent(err) {
			return nil, err
		}
	}
	for e, err := range blocks.Files(s, roots...) {
		if err != nil {
			return nil, err
		}
		contents = append(contents, fold.Sources(e)...)
	}
	return contents, nil
}
