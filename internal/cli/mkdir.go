package cli

import (
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"github.com/spf13/cobra"
)

func mkdirEditor(a *app) editor {
	var parents bool
	var spec string
	c := &cobra.Command{
		Use: "mkdir PATH...", Short: "Make directories", Args: cobra.MinimumNArgs(1),
		Long:    "Make directories. Without -p it exits 4 if one exists, so it can serve as a lock.",
		Example: "  ivy mkdir -p /photos/2026/03\n  ivy mkdir --mode 700 /private",
	}
	c.Flags().BoolVarP(&parents, "parents", "p", false, "make parents too, and accept a directory that exists")
	c.Flags().StringVar(&spec, "mode", "", "give it this `MODE`, as for chmod")
	return editor{Command: c, plan: func(words []string) (batch.Step, error) {
		mode := 0o777 &^ a.umask()
		if c.Flags().Changed("mode") {
			change, err := units.ParseMode(spec, a.umask())
			if err != nil {
				return nil, err
			}
			mode = change(0o777, true)
		} else if _, err := units.ParseMode(a.writing.Message, 0); err == nil && c.Flags().Changed("message") {
			a.warnf("-m sets the message in the log; --mode sets the mode")
		}
		args, err := edit.Parse(words...)
		return batch.Mkdir{Args: args, Mode: mode, Parents: parents}, err
	}}
}
