package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type purgeFlags struct {
	old, dryRun, status bool
	refuse              string
}

func purgeCommand(a *app) *cobra.Command {
	var f purgeFlags
	c := &cobra.Command{
		Use: "purge PATH...", Short: "Erase the versions of a removed file, everywhere and for good",
		Long: `Erase every version of a removed file or tree, from tags and all other history, on
every member, remote and storage node. Only the owner or an admin can. On a terminal
it asks first. This home frees its copies at once, and other members after their
setting purge.delay.

It cannot reach bundles, copies that were already taken, or members who refuse.
Names and sizes stay in the log. Change a secret that has leaked in any case.`,
		Example: "  ivy rm /keys.pem\n  ivy purge --dry-run /keys.pem\n  ivy purge /keys.pem\n  ivy purge --old /config.yml\n  ivy purge --status",
		RunE: func(c *cobra.Command, args []string) error {
			refusing := c.Flags().Changed("refuse")
			switch ctx := c.Context(); {
			case (f.status || refusing) && len(args) > 0:
				return fault.Usage.Errorf("--status and --refuse take no path")
			case f.status:
				return a.purgeStatus(ctx)
			case refusing:
				return a.refusePurge(ctx, f.refuse)
			case len(args) == 0:
				return fault.Usage.Errorf("no path to purge").WithHint("`ivy purge --help` shows how to use it")
			default:
				return a.purge(ctx, args, f)
			}
		},
	}
	c.Flags().BoolVar(&f.old, "old", false, "allow a path that exists, and keep its present version")
	c.Flags().BoolVarP(&f.dryRun, "dry-run", "n", false, "list the versions, and other paths with the same bytes")
	c.Flags().BoolVar(&f.status, "status", false, "list who has not confirmed, and exit 1 if anyone has not")
	c.Flags().StringVar(&f.refuse, "refuse", "", "keep this home's copies of the purge with this `ID`")
	for _, other := range []string{"old", "dry-run"} {
		c.MarkFlagsMutuallyExclusive("status", "refuse", other)
	}
	return c
}

type purgeJSON struct {
	ID       string             `json:"id,omitempty"`
	DryRun   bool               `json:"dry_run"`
	Versions []purgeVersionJSON `json:"versions"`
	// SameBytes are the paths whose blocks stay.
	SameBytes []pathJSON `json:"same_bytes"`
	Bytes     int64      `json:"bytes"`
}

type purgeVersionJSON struct {
	pathJSON
	Record objects.ID `json:"record"`
	Size   int64      `json:"size"`
}

func (a *app) purge(ctx context.Context, args []string, f purgeFlags) error {
	r := home.PurgeRequest{Old: f.old}
	for _, arg := range args {
		path, err := tree.ParsePath(arg)
		if err != nil {
			return err
		}
		r.Paths = append(r.Paths, path)
	}
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	plan, err := v.PlanPurge(ctx, s, r)
	if err != nil {
		return err
	}
	a.warnOfReach(plan)
	if f.dryRun {
		return a.showPurge(plan, home.Purged{}, true)
	}
	if len(plan.Versions) > 0 {
		if err := a.confirmPurge(plan); err != nil {
			return err
		}
	}
	done, err := v.Purge(ctx, plan, a.wait(), a.reporter())
	if done.Shared > 0 {
		a.warnf("some blocks of %s stay, because versions that remain need them", units.Count(done.Shared, "version"))
	}
	if err != nil {
		return err
	}
	return a.showPurge(plan, done, false)
}

func (a *app) warnOfReach(plan *home.PurgePlan) {
	const most = 10
	for _, twin := range plan.Twins[:min(len(plan.Twins), most)] {
		a.warnf("%s has or had the same bytes, so those stay until it is purged too", twin)
	}
	if more := len(plan.Twins) - most; more > 0 {
		a.warnf("so have %s, which --dry-run lists", units.Count(more, "other path"))
	}
	for _, other := range plan.Others {
		if !other.Reached {
			a.warnf("the view %q has these versions too, and keeps them until its owner or an admin purges them", other.Name())
			continue
		}
		for _, path := range other.Current {
			a.warnf("%s in the view %q is one of these versions, and goes with them", path, other.Name())
		}
	}
}

func (a *app) confirmPurge(plan *home.PurgePlan) error {
	if !term.New(io.Discard, a.call.Fd(0), a.call.Getenv).IsTerminal() {
		return nil
	}
	paths := map[tree.Path]bool{}
	for _, version := range plan.Versions {
		paths[version.Path] = true
	}
	of := units.Count(len(paths), "path")
	if len(paths) == 1 {
		of = term.Escape(string(plan.Versions[0].Path))
	}
	a.err.Printf("Erase %s of %s for every member, for good? [y/N] ", units.Count(len(plan.Versions), "version"), of)
	if err := a.err.Flush(); err != nil {
		return err
	}
	answer, _ := bufio.NewReader(a.call.Stdin).ReadString('\n') // no answer is a no
	switch strings.ToLower(strings.TrimSpace(answer)) {
	case "y", "yes":
		return nil
	}
	return fault.Failure.Errorf("nothing was purged")
}

func (a *app) showPurge(plan *home.PurgePlan, done home.Purged, dryRun bool) error {
	j := purgeJSON{DryRun: dryRun, Versions: []purgeVersionJSON{}, SameBytes: []pathJSON{}, Bytes: done.Bytes}
	for _, version := range plan.Versions {
		j.Versions = append(j.Versions, purgeVersionJSON{pathOf(version.Path), version.Record, version.Content.Size})
	}
	for _, twin := range plan.Twins {
		j.SameBytes = append(j.SameBytes, pathOf(twin))
	}
	if !dryRun && len(plan.Versions) > 0 {
		j.ID = done.ID.String()
	}
	switch {
	case a.json:
		return emit(a, j)
	case len(plan.Versions) == 0 && plan.Earlier > 0:
		a.notef("all of that was purged already")
		return nil
	case len(plan.Versions) == 0:
		a.notef("there is no older version to purge")
		return nil
	case dryRun:
		return a.listPurge(plan)
	}
	return a.fields(field{"purge", done.ID.Short()}, field{"versions", fmt.Sprint(len(plan.Versions))}, field{"freed here", a.size(done.Bytes)})
}

func (a *app) listPurge(plan *home.PurgePlan) error {
	table := a.out.Table()
	for _, version := range plan.Versions {
		table.Row(
			term.Cell{Text: "erase", Style: term.Bad}, term.Cell{Text: term.Escape(string(version.Path))},
			term.Cell{Text: version.Record.Short()}, term.Cell{Text: a.size(version.Content.Size), Right: true},
		)
	}
	for _, twin := range plan.Twins {
		table.Row(term.Cell{Text: "same", Style: term.Warn}, term.Cell{Text: term.Escape(string(twin))})
	}
	return table.Close()
}
