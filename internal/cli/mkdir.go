package cli

import (
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

func (a *app) umask() uint32 { return uint32(a.call.Umask.Perm()) }

// eachArg returns a step that does the same to every path.
func eachArg(args []edit.Arg, f func(*change, *tree.Txn, edit.Arg) error) step {
	return step{apply: func(c *change, tx *tree.Txn) error {
		for _, arg := range args {
			if err := f(c, tx, arg); err != nil {
				return err
			}
		}
		return nil
	}}
}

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
	return editor{c, func(words []string) (step, error) {
		mode := 0o777 &^ a.umask()
		if c.Flags().Changed("mode") {
			change, err := units.ParseMode(spec, a.umask())
			if err != nil {
				return step{}, err
			}
			mode = change(0o777, true)
		} else if _, err := units.ParseMode(a.writing.Message, 0); err == nil && c.Flags().Changed("message") {
			a.warnf("-m sets the message in the log; --mode sets the mode")
		}
		args, err := edit.Parse(words...)
		s := eachArg(args, func(_ *change, tx *tree.Txn, arg edit.Arg) error { return edit.Mkdir(tx, arg.Path, mode, parents) })
		if !parents {
			s.prepare = func(c *change) error {
				for _, arg := range args {
					c.claims = append(c.claims, arg.Path)
				}
				return nil
			}
		}
		return s, err
	}}
}
