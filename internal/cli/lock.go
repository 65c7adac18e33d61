package cli

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

const (
	lockWait  = time.Minute
	lockPulse = 100 * time.Millisecond
)

func lockCommand(a *app) *cobra.Command {
	var r lock.Request
	c := &cobra.Command{
		Use: "lock PATH -- CMD...", Short: "Run a command while no other member holds the same lock",
		Long: `Run CMD while holding the lock on PATH, and exit with its status. The lock is
advisory, and PATH need not exist. CMD sees all that earlier holders wrote.

It waits a minute for other holders, or as long as --timeout says, and then
exits 4. Members who cannot be reached are left out with a warning. With --quorum
it exits 5 instead, unless a majority answers, and stops CMD if that is lost.`,
		Example: `  ivy lock /ledger -- ./add-entry.sh
  ivy lock --shared /ledger -- ivy cat /ledger
  ivy lock --quorum --timeout 10m /deploy -- make deploy`,
		Args: func(c *cobra.Command, args []string) error {
			if dash := c.ArgsLenAtDash(); len(args) < 2 || dash > 1 {
				return fault.Usage.Errorf("lock takes one path, then -- and a command")
			}
			_, err := tree.ParsePath(args[0])
			return err
		},
		RunE: func(c *cobra.Command, args []string) error {
			p, _ := tree.ParsePath(args[0]) // Args has checked it
			r.What, r.Names, r.Wait = string(p), []lock.Name{lock.Locks.Name(string(p))}, lockWait
			if c.Flags().Changed("timeout") {
				r.Wait = time.Duration(a.timeout)
			}
			return a.lock(c.Context(), r, args[1:])
		},
	}
	c.Flags().BoolVar(&r.Shared, "shared", false, "hold it together with others who share it, as readers do")
	c.Flags().BoolVar(&r.Quorum, "quorum", false, "require a majority of the members for as long as CMD runs")
	return with(c, creates)
}

func (a *app) lock(ctx context.Context, r lock.Request, argv []string) error {
	v, err := a.ensureView(ctx)
	if err != nil {
		return err
	}
	if v.Historic() {
		return fault.Denied.Errorf("the past has no locks")
	}
	if a.err.IsTerminal() {
		r.Waiting = func(rival refs.Member) { a.notef("waiting for %s to release %s", rival.Name, r.What) }
	}
	hold, err := v.Home.Locks.Acquire(ctx, v.Lineage, r)
	if err != nil {
		return err
	}
	if len(hold.Missed) > 0 && !r.Quorum {
		a.warnf("could not reach %s, who may hold %s too; --quorum rules that out", home.Names(hold.Missed), r.What)
	}
	var status int
	if r.Quorum {
		status, err = a.execWithQuorum(ctx, hold, r.What, argv)
	} else {
		status, err = a.call.Exec(ctx, argv, nil)
	}
	// The next holder must see what CMD wrote with --async, even if this daemon is gone by then.
	a.settleLocked(ctx, v)
	<-hold.Release()
	if rivals := hold.Rivals(); len(rivals) > 0 && !r.Quorum {
		a.warnf("%s held %s at the same time, having been out of reach", home.Names(rivals), r.What)
	}
	if notRun := status == 126 || status == 127; notRun && fault.KindOf(err) == fault.Usage {
		a.report(err)
	} else if err != nil {
		return err
	}
	return exitCode(status)
}

func (a *app) settleLocked(ctx context.Context, v *home.View) {
	opts := home.WriteOptions{}
	if ctx.Err() != nil {
		ctx = context.WithoutCancel(ctx)
		opts.Timeout = time.Second
	}
	if err := a.deliver(ctx, v, opts); err != nil {
		a.warnf("%v", err)
	}
}

// execWithQuorum leaves it to the client to stop CMD in time, since this process
// may be the part that hangs.
func (a *app) execWithQuorum(ctx context.Context, hold *lock.Hold, what string, argv []string) (int, error) {
	ctx, stop := context.WithCancelCause(ctx)
	check := func() {
		left, err := hold.Left()
		if err != nil {
			stop(fault.Unreachable.Errorf("lost the lock on %s, and stopped the command: %w", what, err))
			return
		}
		a.call.Lease(left + 3*lockPulse)
	}
	check()
	pulsing := make(chan struct{})
	go func() {
		defer close(pulsing)
		for ctx.Err() == nil {
			select {
			case <-ctx.Done():
			case <-time.After(lockPulse):
				check()
			}
		}
	}()
	status, err := a.call.Exec(ctx, argv, nil)
	check()
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	stop(nil)
	<-pulsing
	return status, err
}
