package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/textfile"
	"github.com/spf13/cobra"
)

const maxBatch = 16 << 20

var editors = map[string]func(*app) editor{
	"put": putEditor, "mkdir": mkdirEditor, "mv": mvEditor, "cp": cpEditor,
	"rm": rmEditor, "ln": lnEditor, "chmod": chmodEditor, "touch": touchEditor,
	"expect": expectEditor,
}

// expectEditor exists only as a line of a batch.
func expectEditor(*app) editor {
	c := &cobra.Command{Use: "expect PATH VERSION", Args: cobra.ExactArgs(2)}
	return editor{Command: c, plan: func(words []string) (batch.Step, error) {
		args, err := edit.Parse(words[0])
		if err != nil {
			return nil, err
		}
		version := strings.TrimSpace(words[1])
		if version == "" {
			return nil, fault.Usage.Errorf("expect has an empty version").WithHint("`ivy stat PATH` shows a file's version; else give the word absent")
		}
		return batch.Expect{Arg: args[0], Version: version}, nil
	}}
}

func batchCommand(a *app) *cobra.Command {
	return a.writes(&cobra.Command{
		Use: "batch", Short: "Apply the commands on stdin, all or none", Args: cobra.NoArgs,
		Long: `Read commands from stdin, one a line, and apply them as one change, or not at all.
They are put, mkdir, mv, cp, rm, ln, chmod and touch. Words are quoted as in a
shell, but nothing is expanded. Each line sees what those before it did.

With a line "expect PATH VERSION" or "expect PATH absent", the whole batch exits 4
unless that is so, among connected members.`,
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
	var views locatedArgs
	for i, line := range lines {
		e, err := a.parseLine(line.Args)
		step := batch.Line{Number: line.Line}
		var located locatedArgs
		if err == nil {
			located, err = a.locateArgs(ctx, e.Command, e.Flags().Args())
		}
		for _, view := range located.all {
			views.note(view)
		}
		if err == nil && len(views.all) > 1 {
			err = fault.Usage.Errorf("a batch is one change, so all its paths must be in one view")
		}
		if err == nil {
			step.Step, err = e.plan(located.words)
		}
		if err != nil {
			return step.Wrap(err)
		}
		r.Steps = append(r.Steps, step)
		used[i].show = e.show
	}
	a.enter(cmp.Or(views.all...))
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
			WithHint("those are put, mkdir, mv, cp, rm, ln, chmod, touch and expect")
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
