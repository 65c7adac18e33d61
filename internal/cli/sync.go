package cli

import (
	"context"
	"fmt"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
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
		Use: "sync", Short: "Exchange with every reachable peer and remote now", Args: cobra.NoArgs,
		Long: `Exchange with every reachable peer and remote now, and return once both directions
are complete and folders are settled. It exits 5 if there are any and none answers.
Connected members stay in step without it.`,
		Example: "  ivy sync --timeout 1m",
		RunE:    func(c *cobra.Command, _ []string) error { return a.sync(c.Context()) },
	}
}

func (a *app) sync(ctx context.Context) error {
	p, err := a.server.Open()
	if err != nil {
		return err
	}
	report, err := p.Home.Sync(ctx, home.SyncRequest{Timeout: a.wait(), Mirrors: p.Folders, Caller: a.call, Report: a.reporter()})
	if err != nil {
		return err
	}
	j := syncJSON{
		Reached: len(report.Reached) + report.RemotesReached, Unreachable: len(report.Failed) + report.RemotesFailed,
		BytesSent: report.Sent, BytesReceived: report.Received,
	}
	folders, err := p.Folders.List()
	if err != nil {
		return err
	}
	for _, f := range folders {
		a.warnOfFolder(f, true)
		if f.Err != nil {
			j.FoldersStopped++
		}
	}
	if len(p.Home.Views()) > 0 || a.whichView() != "" { // a home need not have a view
		j.Conflicts, err = a.countConflicts(ctx, p.Home)
		if err != nil {
			return err
		}
	}
	if a.json {
		return emit(a, j)
	}
	if a.err.IsTerminal() {
		with := units.Count(len(report.Reached), "peer")
		if report.RemotesReached > 0 {
			with += " and " + units.Count(report.RemotesReached, "remote")
		}
		a.notef("in step with %s", with)
	}
	if j.Conflicts > 0 {
		a.warnf("%s open; `ivy lc` shows more", units.Count(j.Conflicts, "conflict"))
	}
	return nil
}

// countConflicts counts those of the view that the command is about. With none current, as
// when all were only offered, there are none.
func (a *app) countConflicts(ctx context.Context, h *home.Home) (int, error) {
	if _, err := h.Find(""); err != nil && a.whichView() == "" {
		return 0, nil
	}
	_, s, err := a.read(ctx)
	if err != nil {
		return 0, fmt.Errorf("the exchange is complete, but the conflicts cannot be read: %w", err)
	}
	return conflict.Count(s)
}
