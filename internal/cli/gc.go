package cli

import (
	"cmp"
	"fmt"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"github.com/spf13/cobra"
)

type gcJSON struct {
	DryRun   bool  `json:"dry_run"`
	Versions int   `json:"versions"`
	Blocks   int   `json:"blocks"`
	Bytes    int64 `json:"bytes"`
	Released int64 `json:"released"`
}

func gcCommand(a *app) *cobra.Command {
	var dryRun, verbose bool
	grace := units.Duration(14 * 24 * time.Hour)
	c := &cobra.Command{
		Use: "gc", Short: "Free what no view, tag, conflict or retention rule needs", Args: cobra.NoArgs,
		Long: `Free what no view, tag, open conflict or retention rule needs, in all views of this
home. Every version of every file is kept unless ` + "`ivy policy set --keep`" + ` says
otherwise, so without a rule this frees only the leftovers of interrupted work.`,
		Example: "  ivy policy set /builds --keep last=5,within=30d\n  ivy gc --dry-run -v\n  ivy gc",
		RunE: func(c *cobra.Command, _ []string) error {
			h, err := a.home()
			if err != nil {
				return err
			}
			r, err := h.Collect(c.Context(), home.CollectRequest{
				Grace: time.Duration(grace), Timeout: a.wait(), Zone: a.now().Location(), DryRun: dryRun, Explain: verbose, Report: a.reporter(),
			})
			if err != nil {
				return err
			}
			for _, name := range r.Ignored {
				a.warnf("the retention rules that %s set do not count here: only this home's and the owner's do", name)
			}
			if len(r.Unreadable) > 0 {
				more := ""
				if len(r.Unreadable) > 1 {
					more = " and " + units.Count(len(r.Unreadable)-1, "other file")
				}
				a.warnf("kept old versions of %s%s: no machine that answers has all of the version that replaces them", r.Unreadable[0], more)
			}
			if r.Damaged > 0 {
				a.warnf("left %s alone; run `ivy check --fix`", units.Count(r.Damaged, "damaged segment"))
			}
			if err := a.showVerdicts(r.Verdicts); err != nil {
				return err
			}
			return a.showCollected(gcJSON{dryRun, r.Versions, r.Blocks, r.Bytes, r.Released})
		},
	}
	c.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "count, and free nothing")
	c.Flags().BoolVarP(&verbose, "verbose", "v", false, "list each version that a rule would free, and what keeps it")
	c.Flags().Var(&grace, "grace", "spare what was stored or replaced within this `DURATION`")
	return c
}

func (a *app) showCollected(j gcJSON) error {
	if a.json {
		return emit(a, j)
	}
	verb := "freed"
	if j.DryRun {
		verb = "would free"
	}
	fields := []field{{verb, a.size(j.Bytes)}, {"old versions", fmt.Sprint(j.Versions)}}
	if j.Released > 0 {
		releasedLabel := "on storage nodes"
		if remotes, _ := a.remotes(); len(remotes) > 0 {
			releasedLabel = "on remotes and nodes"
		}
		fields = append(fields, field{releasedLabel, a.size(j.Released)})
	}
	return a.fields(fields...)
}

type verdictJSON struct {
	pathJSON
	View   objects.ID `json:"view"`
	Record objects.ID `json:"record"`
	Size   int64      `json:"size"`
	Kept   bool       `json:"kept"`
	KeptBy string     `json:"kept_by,omitempty"`
}

func (a *app) showVerdicts(verdicts []home.Verdict) (err error) {
	table := a.out.Table()
	for _, v := range verdicts {
		if a.json {
			err = cmp.Or(err, emit(a, verdictJSON{pathOf(v.Path), v.View, v.Record, v.Size, v.KeptBy != "", string(v.KeptBy)}))
			continue
		}
		outcome := "keep"
		if v.KeptBy == "" {
			outcome = "free"
		}
		table.Row(
			term.Cell{Text: outcome, Style: term.Dim}, term.Cell{Text: string(v.Path)}, term.Cell{Text: v.Record.Short()},
			term.Cell{Text: a.size(v.Size), Right: true}, term.Cell{Text: string(v.KeptBy)},
		)
	}
	return cmp.Or(err, table.Close())
}
