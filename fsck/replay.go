package fsck

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// replay is a fold of the logs that starts from nothing. What outgrows memory goes to
// temporary files.
type replay struct {
	*fold.State
	pairs *kv.Changes
	// root is a snapshot that is known to hold just the same, if rooted is set.
	root   objects.ID
	rooted bool
}

// replayJob replays the logs and compares the snapshots with them, in the background. It
// works on a pass of its own, so that its findings join the others at a fixed place.
type replayJob struct {
	*pass
	keys *objects.Keyring
	view *refs.View
	tips refs.Vector
	// counts reports whether the walk of the logs meets a record.
	counts func(refs.Tip) bool
	// guessed is what counts has answered, if the job began before that walk ended. Such a
	// job fails at an invalid record, and so reads each record only once.
	guessed map[refs.Tip]bool

	work   atomic.Int64 // two for each operation: when it is folded, and when it is compared
	moved  worker.Signal
	cancel context.CancelFunc
	done   chan struct{}
	result *replay // nil if the logs have holes
	err    error
}

func (p *pass) newReplayJob(keys *objects.Keyring) *replayJob {
	j := &replayJob{keys: keys, view: p.lineage.View(), tips: p.logs.tips, moved: worker.NewSignal(), done: make(chan struct{})}
	j.pass = &pass{Options: p.Options, store: p.store, source: p.source, wanted: map[objects.ID]bool{}, damaged: map[objects.ID]bool{}}
	j.logs.holes = p.logs.holes
	j.counts = func(t refs.Tip) bool { return p.logs.walked[t] }
	if p.present != nil {
		j.view, j.tips = p.present.View(), p.present.Tips()
	}
	return j
}

// replayEarly starts the replay beside the walk of the logs, on the guess that the walk
// will find them whole, and just as the present state has them.
func (p *pass) replayEarly(ctx context.Context, keys *objects.Keyring) {
	if p.present == nil || len(p.present.Stalls()) > 0 {
		return
	}
	j, present := p.newReplayJob(keys), p.present.Folded()
	j.guessed = map[refs.Tip]bool{}
	j.counts = func(t refs.Tip) bool {
		applied, _ := present.Applied(t) // a wrong guess only costs time
		j.guessed[t] = applied != nil
		return applied != nil
	}
	p.job = j
	j.start(ctx)
}

// replayed returns the replay, and takes in what it found. If it began on a guess that
// turned out wrong, it is done again.
func (p *pass) replayed(ctx context.Context, keys *objects.Keyring) (*replay, error) {
	held := p.job != nil && !p.logs.holes && len(p.logs.faults) == 0
	if held {
		p.await(p.job)
		held = p.job.err == nil
		for tip, guess := range p.job.guessed {
			held = held && guess == p.logs.walked[tip]
		}
	}
	if !held {
		p.dropReplay()
		p.job = p.newReplayJob(keys)
		p.job.start(ctx)
		p.await(p.job)
	}
	j := p.job
	p.findings = append(p.findings, j.findings...)
	p.unsound = p.unsound || j.unsound
	p.refold = p.refold || j.refold
	p.tornSnapshot = j.tornSnapshot
	maps.Copy(p.wanted, j.wanted)
	maps.Copy(p.damaged, j.damaged)
	return j.result, j.err
}

// await shows the progress of j, in bytes of records, until it is done.
func (p *pass) await(j *replayJob) {
	p.meter.begin("tree", p.logs.bytes)
	for {
		select {
		case <-j.moved:
			p.meter.set(int64(float64(p.logs.bytes) * float64(j.work.Load()) / float64(2*p.logs.ops+1)))
		case <-j.done:
			p.meter.end()
			return
		}
	}
}

// dropReplay ends the replay, if there is one, and gives back its files.
func (p *pass) dropReplay() {
	if p.job == nil {
		return
	}
	p.job.cancel()
	<-p.job.done
	if p.job.result != nil {
		p.job.result.pairs.Close()
	}
	p.job = nil
}

func (j *replayJob) start(ctx context.Context) {
	ctx, j.cancel = context.WithCancel(ctx)
	go func() {
		defer close(j.done)
		j.err = j.run(ctx)
	}()
}

func (j *replayJob) run(ctx context.Context) error {
	snapshots, err := j.Tree.Snapshots()
	if err != nil {
		return err
	}
	slices.Reverse(snapshots)
	snapshots, err = j.wholeSnapshots(ctx, snapshots)
	if err != nil || j.logs.holes {
		return err // with a record lost, a snapshot may be all that is left of it
	}
	if err := j.checkSnapshots(ctx, snapshots); err != nil {
		return err
	}
	return j.advance(ctx, j.tips, func(*kv.Changes, int64) {})
}

func (j *replayJob) worked(n int64) {
	j.work.Add(n)
	j.moved.Send()
}

// restart begins the replay from nothing.
func (j *replayJob) restart() error {
	if j.result != nil {
		j.result.pairs.Close()
	}
	s, err := fold.Load(j.source, j.view, &kv.Changes{})
	j.result = &replay{State: s, pairs: &kv.Changes{}, rooted: true}
	return err
}

// advance folds up to tips. Unless that changes nothing, it shows what it changed and the
// number of operations to look, while the root is still that of the state before.
func (j *replayJob) advance(ctx context.Context, tips refs.Vector, look func(changes *kv.Changes, ops int64)) error {
	within := false
	if j.result != nil {
		within, _ = j.result.Within(tips)
	}
	if !within {
		if err := j.restart(); err != nil {
			return err
		}
	}
	r := j.result
	f := fold.NewApplier(r.State)
	f.Spill = j.store.Index().Spill()
	f.Hasty = j.guessed != nil
	f.Stepped = func() error {
		j.work.Add(1)
		if f.Ops%64 == 0 {
			j.moved.Send()
		}
		return ctx.Err()
	}
	stalls, err := f.Advance(ctx, tips)
	changes := f.Changes()
	if err == nil && f.Hasty && len(stalls) > 0 {
		err = errStalled
	}
	if err != nil {
		changes.Close()
		return err
	}
	if changes.Len() == 0 {
		return nil
	}
	look(changes, int64(f.Ops))
	r.rooted = false
	r.pairs = kv.Overlay(r.pairs, changes)
	r.pairs.Relieve(f.Spill)
	r.State = f.Moved(r.View, kv.Stack(r.pairs, &kv.Changes{}))
	return nil
}

var errStalled = errors.New("a record that the tree has applied cannot be applied again")
