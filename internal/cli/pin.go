package cli

import (
	"context"
	"fmt"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type pinnedJSON struct {
	pathJSON
	Pinned bool `json:"pinned"`
}

type droppedJSON struct {
	pathJSON
	Files   int        `json:"files"`
	Bytes   int64      `json:"bytes"`
	Pinned  int        `json:"pinned"`
	Refused []pathJSON `json:"refused"`
}

func pinCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "pin PATH...", Short: "Keep files on this machine, new versions included", Args: cobra.MinimumNArgs(1),
		Long: `Keep all at or under PATH on this machine, so that it can be read offline. New files
and versions are fetched as they appear. It returns once all is here. If some is
unreachable it exits 5, and the pin stands.`,
		Example: "  ivy pin /notes\n  ivy status    # lists the pins",
		RunE:    func(c *cobra.Command, args []string) error { return a.pin(c.Context(), args) },
	}
}

func (a *app) pin(ctx context.Context, words []string) error {
	return a.eachKept(ctx, words, func(v *home.View, s *tree.State, arg edit.Arg) error {
		e, err := arg.Find(s, true)
		if err != nil {
			return err
		}
		progress, stop := a.meter("pinning")
		err = v.Pin(ctx, s, e, a.wait(), progress)
		stop()
		if err != nil || !a.json {
			return err
		}
		return emit(a, pinnedJSON{pathOf(e.Path), true})
	})
}

func unpinCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "unpin PATH...", Short: "Stop keeping files on this machine", Args: cobra.MinimumNArgs(1),
		Long: `End the pins at or under PATH. On a lazy member, what others wrote there turns into
cache if they prove to hold it. Use drop to free the space at once.`,
		Example: "  ivy unpin /notes",
		RunE: func(c *cobra.Command, args []string) error {
			return a.eachKept(c.Context(), args, func(v *home.View, s *tree.State, arg edit.Arg) error {
				if err := v.Unpin(c.Context(), s, arg.Path, a.wait()); err != nil || !a.json {
					return err
				}
				return emit(a, pinnedJSON{pathOf(arg.Path), false})
			})
		},
	}
}

func dropCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "drop PATH...", Short: "Free the space of files that other machines hold", Args: cobra.MinimumNArgs(1),
		Long: `Free this machine's copy of all at or under PATH, earlier versions included. The files
stay in the view, and are fetched when they are read. A file stays here, with exit 4,
unless as many other machines as its policy asks for, and at least one, prove that
they hold it for good.`,
		Example: "  ivy drop /videos/2019",
		RunE: func(c *cobra.Command, args []string) error {
			return a.eachKept(c.Context(), args, func(v *home.View, s *tree.State, arg edit.Arg) error {
				e, err := arg.Find(s, true)
				if err != nil {
					return err
				}
				out, err := v.Drop(c.Context(), s, e, a.wait())
				if err != nil {
					return err
				}
				return a.showDropped(e.Path, out)
			})
		},
	}
}

func (a *app) showDropped(path tree.Path, out home.Dropped) error {
	j := droppedJSON{pathOf(path), out.Files, out.Bytes, out.Pinned, []pathJSON{}}
	for _, r := range out.Refused {
		j.Refused = append(j.Refused, pathOf(r.Path))
	}
	if a.json {
		if err := emit(a, j); err != nil {
			return err
		}
	} else if a.err.IsTerminal() && out.Files > 0 {
		a.notef("dropped %s, %s", units.Count(out.Files, "file"), units.FormatSize(out.Bytes))
	}
	if out.Pinned > 0 {
		a.notef("kept %s under a pin", units.Count(out.Pinned, "file"))
	}
	if len(out.Refused) == 0 {
		return nil
	}
	first, more, short := out.Refused[0], "", "no other machine proved to hold it, so this may be the last copy"
	if len(out.Refused) > 1 {
		more = " and " + units.Count(len(out.Refused)-1, "other file")
	}
	if first.Need > 1 {
		short = "its policy asks for copies on " + units.Count(first.Need, "machine") + ", and fewer others proved to hold it"
	}
	if first.View != "" {
		short = fmt.Sprintf("the view %q has it too, and too few other machines of that view proved to hold it", first.View)
	}
	if first.InUse {
		return fault.Precondition.Errorf("kept %s%s: a write or another machine relies on this copy just now", first.Path, more).WithHint("try again in a moment")
	}
	return fault.Precondition.Errorf("kept %s%s: %s", first.Path, more, short).
		WithHint("`ivy whereis` shows the holders; a cached copy does not count, and `ivy pin` on another machine makes one that does")
}

// eachKept is [app.eachPath] for the commands that say what this home keeps.
func (a *app) eachKept(ctx context.Context, words []string, f func(*home.View, *tree.State, edit.Arg) error) error {
	var unreachable error // it must not stop the other paths
	err := a.eachPath(ctx, words, func(v *home.View, s *tree.State, arg edit.Arg) error {
		if err := v.CheckPresent(); err != nil {
			return err
		}
		err := f(v, s, arg)
		if err != nil && fault.KindOf(err) == fault.Unreachable {
			a.report(err)
			unreachable = exitCode(fault.Unreachable)
			err = nil
		}
		return err
	})
	if err != nil {
		return err
	}
	return unreachable
}
