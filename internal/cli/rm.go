package cli

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"github.com/spf13/cobra"
)

// recursiveFlags adds both of the letters that coreutils takes.
func recursiveFlags(c *cobra.Command, recursive *bool, usage string) {
	c.Flags().BoolVarP(recursive, "recursive", "r", false, usage)
	c.Flags().BoolVarP(recursive, "Recursive", "R", false, "")
	c.Flags().Lookup("Recursive").Hidden = true
}

func rmEditor(*app) editor {
	var how edit.Removal
	c := &cobra.Command{
		Use: "rm PATH...", Short: "Remove files or trees", SuggestFor: []string{"rmdir", "delete", "unlink"},
		Long:    "Remove files or trees: all that are named, or none. They stay in the history.",
		Example: "  ivy rm /draft.md\n  ivy rm -rf /build",
	}
	recursiveFlags(c, &how.Recursive, "remove directories with all that they hold")
	c.Flags().BoolVarP(&how.Force, "force", "f", false, "pass over what does not exist")
	c.Flags().BoolVarP(&how.EmptyDirs, "dir", "d", false, "remove empty directories")
	c.Flags().BoolVar(&how.Root, "no-preserve-root", false, "let -r empty the whole view")
	return editor{Command: c, plan: func(words []string) (batch.Step, error) {
		if len(words) == 0 && !how.Force {
			return nil, fault.Usage.Errorf("no path to remove").WithHint("`ivy rm --help` shows how to use it")
		}
		args, err := edit.Parse(words...)
		return batch.Remove{Args: args, How: how}, err
	}}
}
