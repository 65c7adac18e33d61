package cli

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

const lockWait = time.Minute

func lockCommand(a *app) *cobra.Command {
	var r home.LockRequest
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
			r.Path, _ = tree.ParsePath(args[0]) // Args has checked it
			r.Wait = lockWait
			if c.Flags().Changed("timeout") {
				r.Wait = a.wait()
			}
			return a.lock(c.Context(), r, args[1:])
		},
	}
	c.Flags().BoolVar(&r.Shared, "shared", false, "hold it together with others who share it, as readers do")
	c.Flags().BoolVar(&r.Quorum, "quorum", false, "require a majority of the members for as long as CMD runs")
	return with(c, creates)
}

func (a *app) lock(ctx context.Context, r home.LockRequest, argv []string) error {
	v, err := a.ensureView(ctx)
	if err != nil {
		return err
	}
	if a.err.IsTerminal() {
		r.Waiting = func(rival refs.Member) { a.notef("waiting for %s to release %s", rival.Name, r.Path) }
	}
	r.Lease = a.call.Lease // the client stops CMD in time, since this process may be the one that hangs
	r.Report = a.reporter()
	var status int
	err = v.WithLock(ctx, r, func(ctx context.Context) (err error) {
		status, err = a.call.Exec(ctx, argv, nil)
		return err
	})
	if notRun := status == 126 || status == 127; notRun && fault.KindOf(err) == fault.Usage {
		a.report(err)
	} else if err != nil {
		return err
	}
	return exitCode(status)
}
