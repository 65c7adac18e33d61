// Package fsck checks a store and the logs of a view, and repairs them.
//
// [Check] trusts nothing that can be derived: it reads the logs from their first
// records, and compares the snapshots and the index with them. [Fix] never drops
// the last copy of anything readable, and makes up no content. What it changes in
// the tree follows from the records alone, so members who fix at once agree.
//
// Both use all processors, and keep what outgrows memory in temporary files in the store.
// They may run beside other reads and writes. The package reaches the network only
// through the callbacks in [Options].
//
// Errors have kinds: see [objects.ErrorKindOf].
package fsck

import (
	"cmp"
	"context"
	"errors"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Options say what to check, and how.
type Options struct {
	// Registry holds the store. It is required.
	Registry *refs.Registry
	// Tree is the view to check. Without it, only the store is checked.
	Tree *tree.Tree
	// Identity is the home's. It is required with a Tree.
	Identity *refs.Identity

	// Data reads every block. Without it, content only has to be present.
	Data bool
	// Hints takes names, places and modes from the logs that the view leaves out.
	Hints bool
	// NoFixRecord keeps [Fix] from the repairs that change the files, and so take a record.
	NoFixRecord bool

	// Lazy says that the home need not hold content.
	Lazy bool
	// Pruned, if set, reports whether the content that a record wrote was let go.
	Pruned func(record objects.ID, c objects.Content) bool
	// Extra are further checks of the tree, whose findings join the others.
	Extra []func(context.Context, *tree.State) ([]Finding, error)

	// Fetch, if set, puts into the store as many of these blocks as peers have.
	// That some cannot be had is no error.
	Fetch func(context.Context, []objects.ID) error
	// Recover, if set, gets from peers a head that covers tip or, failing that,
	// the records up to it. That neither can be had is no error.
	Recover func(context.Context, refs.Tip) error

	// Progress, if set, is told how many bytes of each stage have been covered.
	// Its calls come one at a time, though not all from one goroutine.
	Progress func(stage string, done, total int64)
}

// Check returns every fault that it finds, and repairs none.
func Check(ctx context.Context, opts Options) ([]Finding, error) {
	p := &pass{Options: opts, scrubData: opts.Data}
	err := p.run(ctx)
	return p.findings, err
}

// pass is one look at everything. It also notes what a repair needs to know.
type pass struct {
	Options
	scrubData  bool
	wasUnsound bool                // in an earlier pass
	mayFetch   bool                // the records that hints come from
	damaged    map[objects.ID]bool // blocks that the store had and lost, in any pass

	store   *objects.Store
	lineage *refs.Lineage
	source  *fold.Source // has seen nothing before this pass, and fetches nothing
	present *tree.State  // nil if it cannot be read
	state   *fold.State  // the best at hand, or nil

	findings       []Finding
	wanted         map[objects.ID]bool // lacking, and needed by the view
	unsound        bool                // the store has problems
	refold         bool                // a snapshot or the index is wrong
	tornSnapshot   bool                // one has lost blocks
	needsFixRecord bool                // a record in the fix log would help
	logs           logs
	strays         strays
	contents       contents
	hints          *hints     // nil until needed
	job            *replayJob // nil until the replay starts
	meter          meter
}

func (p *pass) run(ctx context.Context) error {
	if p.Registry == nil || p.Tree != nil && p.Identity == nil {
		return errors.New("fsck: a check needs a registry, and with a tree its identity")
	}
	p.store = p.Registry.Store()
	p.meter.report = p.Progress
	defer p.dropReplay()
	p.wanted = map[objects.ID]bool{}
	if p.damaged == nil {
		p.damaged = map[objects.ID]bool{}
	}
	err := p.checkStore(ctx)
	if err == nil && p.Tree != nil {
		err = p.checkView(ctx)
	}
	if err == nil {
		err = cmp.Or(p.checkStrays(ctx), p.checkOtherBlocks(ctx))
	}
	if errors.Is(err, kv.ErrDamaged) || p.store.Index().Doubted() {
		p.findings = nil // none of them can be believed
		p.add(Finding{Kind: IndexDamaged, Detail: "the index fails its checksums", Cure: "the index is built again when the store is next opened"})
		return nil
	}
	return err
}

func (p *pass) checkView(ctx context.Context) error {
	keys, err := p.Tree.Lineage().Unlock(p.Identity, nil)
	if err != nil {
		return err
	}
	p.lineage, p.source = p.Tree.Lineage(), fold.NewSource(objects.NewVault(p.store, keys, nil))
	p.present, _ = p.Tree.State(ctx) // checkFold reports one that cannot be read
	p.replayEarly(ctx, keys)
	for _, step := range []func(context.Context) error{
		p.checkSignatures, p.checkMembers, p.walkLogs,
		func(ctx context.Context) error { return p.checkFold(ctx, keys) },
		p.reportLogs, p.checkVectors, p.checkForks, p.reportContents, p.checkInodes, p.checkExtra,
	} {
		if err := cmp.Or(context.Cause(ctx), step(ctx)); err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) checkExtra(ctx context.Context) error {
	if p.present == nil || p.refold {
		return nil
	}
	for _, check := range p.Extra {
		found, err := check(ctx, p.present)
		if err != nil {
			return err
		}
		for _, f := range found {
			f.extra = true
			p.add(f)
		}
	}
	return nil
}

func (p *pass) name(k refs.Key) string { return p.lineage.View().Member(k).Name }
