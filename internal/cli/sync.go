package cli

import (
	"cmp"
	"context"

	"example.org/ivy/conflict"
	ivysync "example.org/ivy/sync"
	"github.com/spf13/cobra"
)

type syncJSON struct {
	Reached        int   `json:"reached"`
	Unreachable    int   `json:"unreachable"`
	BytesSent      int64 `json:"bytes_sent"`
	BytesReceived  int64 `json:"bytes_received"`
	Conflicts      int   `json:"conflicts"`
	FoldersStopped int   `json:"folders_stopped"`
}

func syncCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "sync", Short: "Exchange with every reachable peer now", Args: cobra.NoArgs,
		Long: `Exchange with every reachable peer now, and return once both directions are
complete and folders are settled. It exits 5 if there are peers and none answers.
Connected members stay in step without it.`,
		Example: "  ivy sync --timeout 1m",
		RunE:    func(c *cobra.Command, _ []string) error { return a.sync(c.Context()) },
	}
}

func (a *app) sync(ctx context.Context) error {
	n, err := a.home()
	if err != nil {
		return err
	}
	if _, err := a.settleFolders(ctx, true); err != nil {
		return err
	}
	progress, stop := a.meter("syncing")
	report, err := n.Net.Sync(ctx, ivysync.SyncOptions{Timeout: a.patience(n), Progress: progress})
	stop()
	err = a.syncStorage(ctx, n, err)
	if err != nil {
		return err
	}
	for _, failed := range report.Failed {
		a.warnf("no exchange with %s: %v", cmp.Or(peerOf(n, failed.Peer).Name, failed.Peer.ID), failed.Err)
	}
	j := syncJSON{Reached: len(report.Reached), Unreachable: len(report.Failed), BytesSent: report.Sent, BytesReceived: report.Received}
	if err := a.settlePins(ctx); err != nil {
		return err
	}
	j.FoldersStopped, err = a.settleFolders(ctx, false)
	if err != nil {
		return err
	}
	if _, s, err := a.read(ctx); err == nil { // a home need not have a view
		j.Conflicts, err = conflict.Count(s)
		if err != nil {
			return err
		}
	}
	if a.json {
		return emit(a, j)
	}
	if a.err.IsTerminal() {
		a.notef("in step with %s", count(j.Reached, "peer"))
	}
	if j.Conflicts > 0 {
		a.warnf("%s open; `ivy lc` shows more", count(j.Conflicts, "conflict"))
	}
	return nil
}
