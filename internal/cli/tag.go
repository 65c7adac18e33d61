package cli

import (
	"context"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"github.com/spf13/cobra"
)

type tagJSON struct {
	Name     string     `json:"name"`
	View     objects.ID `json:"view"`
	Author   string     `json:"author"`
	Time     string     `json:"time"`
	Shadowed bool       `json:"shadowed,omitempty"`
}

func tagCommand(a *app) *cobra.Command {
	var list, remove, force bool
	var at whenFlag
	c := &cobra.Command{
		Use: "tag [NAME]", Short: "Name a moment, for every member", Args: cobra.MaximumNArgs(1),
		Long: `Name the present, or an earlier moment, for every member. A tag works wherever a
time does. With no NAME it lists the tags: name, view key, author and time.`,
		Example: "  ivy tag v1\n  ivy tag before-trip --at yesterday\n  ivy get --at v1 /notes ./notes-v1\n  ivy tag --delete v1",
		RunE: func(c *cobra.Command, args []string) error {
			switch ctx := c.Context(); {
			case len(args) == 0 && (remove || force || at.given && !list):
				return fault.Usage.Errorf("the name of the tag is missing")
			case list || len(args) == 0:
				a.at = at
				return a.listTags(ctx, append(args, "")[0])
			case remove:
				return a.deleteTag(ctx, args[0])
			default:
				return a.setTag(ctx, args[0], at, force)
			}
		},
	}
	c.Flags().BoolVarP(&list, "list", "l", false, "list the tags, or the one with NAME")
	c.Flags().BoolVarP(&remove, "delete", "d", false, "remove the tag")
	c.Flags().BoolVarP(&force, "force", "f", false, "move a tag that exists")
	c.Flags().Var(&at, "at", "name `WHEN` instead of the present; with --list, show the tags of then")
	c.MarkFlagsMutuallyExclusive("list", "delete", "force")
	c.MarkFlagsMutuallyExclusive("delete", "at")
	return a.rewrites(c)
}

func (a *app) deleteTag(ctx context.Context, name string) error {
	v, _, err := a.readToWrite(ctx)
	if err != nil {
		return err
	}
	return a.wrote(v.DeleteTag(ctx, a.writeOptions(), name))
}

func (a *app) setTag(ctx context.Context, name string, at whenFlag, force bool) error {
	if err := history.CheckTag(name); err != nil {
		return err
	}
	v, s, err := a.readToWrite(ctx)
	if err == nil && at.given {
		s, err = v.StateAt(ctx, *a.moment(at))
	}
	if err == nil {
		err = a.wrote(v.SetTag(ctx, a.writeOptions(), name, s, force))
	}
	if err != nil || !a.json {
		return err
	}
	return a.listTags(ctx, name)
}

func (a *app) listTags(ctx context.Context, only string) error {
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	tags, err := v.Tags(s, only)
	if err != nil {
		return err
	}
	t := a.out.Table("TAG", "BY", "WHEN")
	for _, tag := range tags {
		j := tagJSON{tag.Name, tag.View, nameIn(s.View(), tag.Record.Log.Member), stamp(tag.Time), tag.Shadowed}
		switch {
		case a.json:
			err = emit(a, j)
		case tag.Shadowed:
			a.warnf("%s gave the tag %q to another moment meanwhile: %s", j.Author, j.Name, j.View)
		case a.out.IsTerminal():
			t.Row(term.Cell{Text: j.Name, Style: term.Bold}, term.Cell{Text: j.Author}, term.Cell{Text: a.when(tag.Time), Style: term.Dim})
		default:
			t.Row(term.Cell{Text: term.Escape(j.Name)}, term.Cell{Text: j.View.String()}, term.Cell{Text: j.Author}, term.Cell{Text: a.when(tag.Time)})
		}
		if err != nil {
			return err
		}
	}
	return t.Close()
}
