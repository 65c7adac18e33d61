package cli

import (
	"context"
	"fmt"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/textfile"
	"github.com/spf13/cobra"
)

const maxBatch = 16 << 20

var editors = map[string]func(*app) editor{
	"put": putEditor, "mkdir": mkdirEditor, "mv": mvEditor, "cp": cpEditor,
	"rm": rmEditor, "ln": lnEditor, "chmod": chmodEditor, "touch": touchEditor,
}

func batchCommand(a *app) *cobra.Command {
	return a.writes(&cobra.Command{
		Use: "batch", Short: "Apply the commands on stdin, all or none", Args: cobra.NoArgs,
		Long: `Read commands from stdin, one a line, and apply them as one change, or not at all.
They are put, mkdir, mv, cp, rm, ln, chmod and touch. Words are quoted as in a
shell, but nothing is expanded. Each line sees what those before it did.`,
		Example: `  ivy batch -m 'release 2' <<'END'
  put ./build /releases/v2
  ln -sfn v2 /releases/latest
  END`,
		RunE: func(c *cobra.Command, _ []string) error {
			text, err := textfile.Read(a.call.Stdin, maxBatch)
			if err != nil {
				return fmt.Errorf("read the batch: %w", err)
			}
			lines, err := textfile.Commands(text)
			if err != nil || len(lines) == 0 {
				return err
			}
			return a.batch(c.Context(), lines)
		},
	})
}

func (a *app) batch(ctx context.Context, lines []textfile.Command) error {
	r, used := batch.Request{FromStdin: true}, make([]editor, len(lines))
	for i, line := range lines {
		e, err := a.parseLine(line.Args)
		step := batch.Line{Number: line.Line}
		if err == nil {
			step.Step, err = e.plan(e.Flags().Args())
		}
		if err != nil {
			return step.Wrap(err)
		}
		r.Steps = append(r.Steps, step)
		used[i].show = e.show
	}
	_, result, err := a.apply(ctx, r)
	if err != nil {
		return err
	}
	return a.showResult(result, used...)
}

func (a *app) parseLine(words []string) (editor, error) {
	if len(words) > 1 && words[0] == "ivy" {
		words = words[1:]
	}
	newEditor, ok := editors[words[0]]
	if !ok {
		return editor{}, fault.Usage.Errorf("%.40q is not a command that a batch can hold", words[0]).
			WithHint("those are put, mkdir, mv, cp, rm, ln, chmod and touch")
	}
	e := newEditor(a)
	err := e.ParseFlags(words[1:])
	if err == nil {
		err = e.ValidateArgs(e.Flags().Args())
	}
	if err == nil && e.Flags().Changed("dry-run") {
		err = fault.Usage.Errorf("--dry-run cannot be part of a batch")
	}
	if err != nil {
		return editor{}, fault.Usage.Errorf("%s: %w", words[0], err).WithHint("flags for the whole change, such as -m, go after `ivy batch`")
	}
	return e, nil
}
