package cli

import (
	"context"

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
		Use: "sync", Short: "Exchange with every reachable peer now", Args: cobra.NoArgs,
		Long: `Exchange with every reachable peer now, and return once both directions are
complete and folders are settled. It exits 5 if there are peers and none answers.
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
	report, err := p.Home.Sync(ctx, home.SyncRequest{Timeout: a.wait(), Mirrors: p.Folders, Report: a.reporter()})
	if err != nil {
		return err
	}
	j := syncJSON{Reached: len(report.Reached), Unreachable: len(report.Failed), BytesSent: report.Sent, BytesReceived: report.Received}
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
		a.notef("in step with %s", units.Count(j.Reached, "peer"))
	}
	if j.Conflicts > 0 {
		a.warnf("%s open; `ivy lc` shows more", units.Count(j.Conflicts, "conflict"))
	}
	return nil
}
