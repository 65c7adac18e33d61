package cli

import (
	"fmt"
	"time"

	"example.org/ivy/internal/units"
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
	var dryRun bool
	grace := units.Duration(14 * 24 * time.Hour)
	c := &cobra.Command{
		Use: "gc", Short: "Free what no view, tag, conflict or retention rule needs", Args: cobra.NoArgs,
		Long: `Free what no view, tag, open conflict or retention rule needs, in all views of this
home. Every version of every file is kept unless ` + "`ivy policy set --keep`" + ` says
otherwise, so without a rule this frees only the leftovers of interrupted work.`,
		Example: "  ivy policy set /builds --keep last=5,within=30d\n  ivy gc --dry-run\n  ivy gc",
		RunE: func(c *cobra.Command, _ []string) error {
			h, err := a.home()
			if err != nil {
				return err
			}
			r, err := h.Collect(c.Context(), time.Duration(grace), a.wait(), a.now().Location(), dryRun)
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
			return a.showCollected(gcJSON{dryRun, r.Versions, r.Blocks, r.Bytes, r.Released})
		},
	}
	c.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "count, and free nothing")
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
		fields = append(fields, field{"on storage nodes", a.size(j.Released)})
	}
	return a.fields(fields...)
}
