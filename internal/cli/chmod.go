package cli

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"github.com/spf13/cobra"
)

func chmodEditor(a *app) editor {
	c := &cobra.Command{
		Use: "chmod MODE PATH...", Short: "Change the modes of files",
		Long:    "Change the modes of files. MODE is octal or symbolic. Modes are kept for the local\ndisk's sake, and stop no member from reading or writing.",
		Example: "  ivy chmod 755 /bin/run\n  ivy chmod -R go-w /site",
	}
	recursive := c.Flags().BoolP("recursive", "R", false, "change all that lies below, except symlinks")
	// A mode such as -x looks like a flag.
	minus := ""
	for _, letter := range []string{"r", "w", "x", "X", "s", "t"} {
		c.Flags().BoolFuncP("minus-"+letter, letter, "", func(string) error {
			minus += letter
			return nil
		})
		c.Flags().Lookup("minus-" + letter).Hidden = true
	}
	return editor{Command: c, plan: func(words []string) (batch.Step, error) {
		if minus != "" {
			words = append([]string{"-" + minus}, words...)
		}
		if len(words) < 2 {
			return nil, fault.Usage.Errorf("chmod needs a mode and a path").WithHint("`ivy chmod --help` shows how to use it")
		}
		mode, err := units.ParseMode(words[0], a.umask())
		if err != nil {
			return nil, err
		}
		args, err := edit.Parse(words[1:]...)
		return batch.Chmod{Args: args, Mode: mode, Recursive: *recursive}, err
	}}
}
