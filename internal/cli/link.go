package cli

import (
	"cmp"
	"context"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/front/links"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"github.com/spf13/cobra"
)

type linkJSON struct {
	// Link is printed once, when it is made.
	Link string     `json:"link,omitempty"`
	ID   token.ID   `json:"id"`
	Name links.Name `json:"name"`
	pathJSON
	Write  bool `json:"write"`
	Frozen bool `json:"frozen"`
	// Expires and LastUsed are null for never.
	Expires  *string    `json:"expires"`
	LastUsed *string    `json:"last_used"`
	MaxSize  *int64     `json:"max_size,omitempty"`
	Written  *int64     `json:"written,omitempty"`
	View     objects.ID `json:"view"`
}

func linkOf(s links.Status) linkJSON {
	j := linkJSON{
		ID: s.ID, Name: s.Name, pathJSON: pathOf(s.Path), Write: s.Write, Frozen: s.Frozen,
		Expires: stampOrNull(s.Expires), LastUsed: stampOrNull(s.LastUsed), MaxSize: s.MaxSize, View: s.View,
	}
	if s.MaxSize != nil {
		j.Written = &s.Written
	}
	return j
}

func stampOrNull(t time.Time) *string {
	if t.IsZero() {
		return nil
	}
	return new(stamp(t.Truncate(time.Second)))
}

func linkCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use: "link", Short: "Share one path with someone who is no member",
		Long: `Share one file or directory with someone who is no member. A link is a secret: whoever
has it reads that path from this machine, and nothing else, until it lapses or is removed.`,
		Example: "  ivy link new /releases --name ci --expires 90d\n  ivy link ls\n  ivy link rm ci",
	}
	list := &cobra.Command{
		Use: "ls", Short: "List the links that this home has issued", Args: cobra.NoArgs, Aliases: []string{"list"},
		Example: "  ivy link ls\n  ivy link ls --json",
		RunE:    func(*cobra.Command, []string) error { return a.listLinks() },
	}
	remove := &cobra.Command{
		Use: "rm LINK...", Short: "Withdraw links, by name or ID", Args: cobra.MinimumNArgs(1), Aliases: []string{"remove"},
		Example: "  ivy link rm ci",
		RunE:    func(_ *cobra.Command, args []string) error { return a.removeLinks(args) },
	}
	return parent(c, a.reads(linkNewCommand(a)), list, remove)
}

func linkNewCommand(a *app) *cobra.Command {
	var spec links.Spec
	var maxSize units.Size
	expires := units.Duration(7 * 24 * time.Hour)
	c := &cobra.Command{
		Use: "new PATH", Short: "Print a link to a file or directory", Args: cobra.ExactArgs(1),
		Long: `Print a link with which anyone reads PATH, as it is now and later. They give it to ivy in
place of a view, or to the gateway of ` + "`ivy serve`" + `. This machine has to be online then.
The link is printed only once.`,
		Example: `  ivy link new /releases --name ci --expires 90d
  ivy link new /inbox --write --max-size 1GiB
  ivy link new /report.pdf --at now`,
		RunE: func(c *cobra.Command, args []string) error {
			paths, err := parsePaths(args)
			if err != nil {
				return err
			}
			spec.Path = paths[0]
			spec.Expires = time.Duration(expires)
			if c.Flags().Changed("max-size") {
				spec.MaxSize = new(int64(maxSize))
			}
			return a.newLink(c.Context(), spec)
		},
	}
	f := c.Flags()
	f.StringVar((*string)(&spec.Name), "name", "", "call the link `NAME` here, and in the records that it makes")
	f.BoolVar(&spec.Write, "write", false, "allow changes under PATH")
	f.Var(&expires, "expires", "the link lapses after this `DURATION`; 0 is never")
	f.Var(&maxSize, "max-size", "allow at most `SIZE` to be written, in all")
	return c
}

func (a *app) newLink(ctx context.Context, spec links.Spec) error {
	v, err := a.view(ctx)
	if err != nil {
		return err
	}
	link, status, err := a.opened().Links.New(ctx, v, spec, a.reporter())
	if err != nil {
		return err
	}
	if status.Path != spec.Path {
		a.warnf("%s goes through a symlink, so the link shows %s", spec.Path, status.Path)
	}
	if a.json {
		j := linkOf(status)
		j.Link = link.Text()
		return emit(a, j)
	}
	a.line(link.Text())
	if a.out.IsTerminal() && a.out.Flush() == nil {
		a.hint("on the other machine, run `ivy get` with this link; `ivy link rm " + string(status.ID) + "` withdraws it")
	}
	return nil
}

func (a *app) links() ([]links.Status, error) {
	p, err := a.server.Open()
	if isEmptyHome(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return p.Links.List()
}

func (a *app) listLinks() error {
	list, unread := a.links()
	if len(list) == 0 {
		return unread
	}
	t := a.out.Table("ID", "NAME", "PATH", "ACCESS", "EXPIRES", "LAST USED", "VIEW")
	when := func(t time.Time) term.Cell {
		if t.IsZero() {
			return term.Cell{Text: "never"}
		}
		if t.After(time.Now()) && a.out.IsTerminal() {
			return term.Cell{Text: t.In(a.now().Location()).Format(time.DateTime)}
		}
		return term.Cell{Text: a.when(t)}
	}
	for _, s := range list {
		if a.json {
			if err := emit(a, linkOf(s)); err != nil {
				return err
			}
			continue
		}
		access := "read"
		if s.Write {
			access = "write"
		} else if s.Frozen {
			access = "frozen"
		}
		t.Row(term.Cell{Text: string(s.ID)}, term.Cell{Text: cmp.Or(string(s.Name), "-")}, term.Cell{Text: string(s.Path)},
			term.Cell{Text: access}, when(s.Expires), when(s.LastUsed), term.Cell{Text: a.nameOfView(s.View.String())})
	}
	return cmp.Or(t.Close(), unread)
}

// removeLinks goes on after an error, so that a mistyped name leaves no other link open.
func (a *app) removeLinks(names []string) error {
	p, err := a.server.Open()
	if err != nil {
		return err
	}
	worst := 0
	for _, name := range names {
		worst = max(worst, a.finish(p.Links.Remove(name)))
	}
	return exitCode(worst)
}

func (c *completer) linkNames() {
	if c.open() != nil {
		list, _ := c.links()
		for _, s := range list {
			c.offer(cmp.Or(string(s.Name), string(s.ID)), string(s.Path))
		}
	}
}
