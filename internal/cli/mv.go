package cli

import (
	"cmp"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/home/edit"
	"github.com/spf13/cobra"
)

// destFlags adds -T, and returns the parser of SRC... DEST.
func destFlags(c *cobra.Command) func(words []string) ([]edit.Arg, edit.Dest, error) {
	exact := c.Flags().BoolP("no-target-directory", "T", false, "let DEST name the result even if it is a directory")
	return func(words []string) ([]edit.Arg, edit.Dest, error) {
		args, err := edit.Parse(words...)
		if err != nil {
			return nil, edit.Dest{}, err
		}
		return args[:len(args)-1], edit.Dest{Arg: args[len(args)-1], Exact: *exact}, nil
	}
}

func mvEditor(a *app) editor {
	c := &cobra.Command{
		Use: "mv SRC... DEST", Short: "Rename or move files or trees", Args: cobra.MinimumNArgs(2),
		Long:    "Rename SRC to DEST or, if DEST is a directory, move the sources into it. To\nanother view it copies, and removes SRC once the copy is on disk.",
		Example: "  ivy mv /draft.md /plan.md\n  ivy mv /a.txt /b.txt /archive\n  ivy mv /plan.md team:/",
	}
	parse := destFlags(c)
	keep := c.Flags().BoolP("no-clobber", "n", false, "replace nothing")
	accept(c, "force", "f")
	var imports []*batch.Import
	plan := func(words []string) (step batch.Step, err error) {
		sources, dest, err := parse(words)
		how := edit.Copying{Recursive: true, Preserve: true, Moving: true, Keep: *keep}
		step, imports = a.stepsAcross(sources, dest, how, func(sources []edit.Arg, dest edit.Dest) batch.Step {
			return batch.Move{Sources: sources, Dest: dest, Keep: *keep}
		})
		return step, err
	}
	finish := func(batch.Result) (err error) {
		for _, im := range imports {
			err = cmp.Or(err, a.wrote(im.RemoveSource(c.Context(), a.writeOptions())))
		}
		return err
	}
	return editor{Command: c, plan: plan, show: finish}
}

// stepsAcross imports the sources that are in other views, and leaves the rest to within.
func (a *app) stepsAcross(sources []edit.Arg, dest edit.Dest, how edit.Copying, within func([]edit.Arg, edit.Dest) batch.Step) (batch.Step, []*batch.Import) {
	if a.sourceViews == nil {
		return within(sources, dest), nil
	}
	var steps batch.Sequence
	var imports []*batch.Import
	dest.Among = sources
	for i, source := range sources {
		if a.sourceViews[i] == nil {
			steps = append(steps, within(sources[i:i+1], dest))
			continue
		}
		im := &batch.Import{From: a.sourceViews[i], Source: source, Dest: dest, How: how}
		steps = append(steps, im)
		imports = append(imports, im)
	}
	return steps, imports
}

func cpEditor(a *app) editor {
	how := edit.Copying{Umask: a.umask()}
	c := &cobra.Command{
		Use: "cp SRC... DEST", Short: "Copy files or trees, also between views", Args: cobra.MinimumNArgs(2),
		Long:    "Copy SRC to DEST or, if DEST is a directory, into it. Within a view, a copy shares the stored bytes of its source.",
		Example: "  ivy cp /plan.md /plan-old.md\n  ivy cp -a /site /site-backup\n  ivy cp -r /photos family:/",
	}
	parse := destFlags(c)
	recursiveFlags(c, &how.Recursive, "copy directories, and symlinks as themselves")
	c.Flags().BoolVarP(&how.Preserve, "preserve", "p", false, "keep modes, times and hard links")
	archive := c.Flags().BoolP("archive", "a", false, "the same as -rp")
	c.Flags().BoolVarP(&how.Keep, "no-clobber", "n", false, "replace nothing")
	accept(c, "force", "f")
	return editor{Command: c, plan: func(words []string) (batch.Step, error) {
		how.Recursive, how.Preserve = how.Recursive || *archive, how.Preserve || *archive
		sources, dest, err := parse(words)
		step, _ := a.stepsAcross(sources, dest, how, func(sources []edit.Arg, dest edit.Dest) batch.Step {
			return batch.Copy{Sources: sources, Dest: dest, How: how}
		})
		return step, err
	}}
}

func lnEditor(*app) editor {
	var l edit.Linking
	c := &cobra.Command{
		Use: "ln TARGET... [DEST]", Short: "Make hard links or symlinks", Args: cobra.MinimumNArgs(1),
		Long:    "Make a link named DEST or, if DEST is a directory, links in it. It exits 4 if the name exists.",
		Example: "  ivy ln /plan.md /shared/plan.md\n  ivy ln -sfn v2 /releases/latest",
	}
	parse := destFlags(c)
	c.Flags().BoolVarP(&l.Symbolic, "symbolic", "s", false, "make symlinks")
	c.Flags().BoolVarP(&l.Force, "force", "f", false, "replace a file that has the name")
	c.Flags().BoolVarP(&l.NoFollow, "no-dereference", "n", false, "do not take a symlink to a directory for that directory")
	return editor{Command: c, plan: func(words []string) (_ batch.Step, err error) {
		if len(words) == 1 {
			words = []string{words[0], "/"}
		}
		l.Targets = words[:len(words)-1]
		if l.Symbolic {
			words = words[len(l.Targets):]
		}
		for _, target := range l.Targets {
			if target == "" {
				return nil, fault.Usage.Errorf("a link's target is empty")
			}
		}
		_, l.Dest, err = parse(words)
		return batch.Link{Linking: l}, err
	}}
}
