package cli

import (
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"github.com/spf13/cobra"
)

func touchEditor(a *app) editor {
	how := edit.Touching{Mode: 0o666 &^ a.umask()}
	c := &cobra.Command{
		Use: "touch PATH...", Short: "Set the times of files, and make empty ones", Args: cobra.MinimumNArgs(1),
		Example: "  ivy touch /done\n  ivy touch -d '2026-03-02 14:00' /plan.md",
	}
	freeShortHelp(c)
	f := c.Flags()
	f.BoolVarP(&how.NoCreate, "no-create", "c", false, "pass over what does not exist")
	f.BoolVarP(&how.NoFollow, "no-dereference", "h", false, "change a symlink itself")
	date := f.StringP("date", "d", "", "use this `TIME` instead of now")
	reference := f.StringP("reference", "r", "", "use the time of this `PATH` in the view")
	return editor{Command: c, plan: func(words []string) (_ batch.Step, err error) {
		var model []edit.Arg
		how.Time = time.Now()
		switch {
		case f.Changed("date") && f.Changed("reference"):
			err = fault.Usage.Errorf("--date and --reference cannot go together")
		case f.Changed("date"):
			how.Time, err = units.ParseTime(*date, a.now())
			if err == nil && !how.Time.Equal(time.Unix(0, how.Time.UnixNano())) {
				err = fault.Usage.Errorf("%q: a file's time lies between the years 1678 and 2262", *date)
			}
		case f.Changed("reference"):
			model, err = edit.Parse(*reference)
		}
		if err != nil {
			return nil, err
		}
		args, err := edit.Parse(words...)
		touch := batch.Touch{Args: args, How: how}
		if model != nil {
			touch.Reference = &model[0]
		}
		return touch, err
	}}
}
