package cli

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

func viewCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "view", Short: "Make, list and switch views, and manage their members",
		Long:    "A view is one shared file system: its members, and all that they have written.",
		Example: "  ivy view new photos\n  ivy view use main",
	}, viewNewCommand(a), &cobra.Command{
		Use: "ls", Short: "List the views of this home", Args: cobra.NoArgs,
		Example: "  ivy view ls",
		RunE:    func(*cobra.Command, []string) error { return a.listViews() },
	}, &cobra.Command{
		Use: "show [NAME|KEY]", Short: "Show a view's key and members", Args: cobra.MaximumNArgs(1),
		Example: "  ivy view show --json",
		RunE: func(c *cobra.Command, args []string) error {
			if len(args) == 1 {
				a.viewName = args[0]
			}
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			v.Freshen(c.Context())
			return a.showView(v)
		},
	}, viewUseCommand(a), viewRenameCommand(a), viewRmCommand(a),
		viewAddCommand(a), viewRoleCommand(a), viewRemoveCommand(a), viewTransferCommand(a), viewLeaveCommand(a))
}

type memberJSON struct {
	Key   refs.Key `json:"key"`
	Name  string   `json:"name"`
	Role  string   `json:"role"`
	Owner bool     `json:"owner"`
}

func memberOf(view *refs.View, key refs.Key) memberJSON {
	m := view.Member(key)
	return memberJSON{key, m.Name, m.Rank().String(), key == view.Owner}
}

func (m memberJSON) title() string {
	if m.Owner {
		return "owner"
	}
	return m.Role
}

func compareMembers(a, b memberJSON) int { return cmp.Compare(a.Name, b.Name) }

type viewJSON struct {
	Key     objects.ID   `json:"key"`
	Name    string       `json:"name"`
	Current bool         `json:"current"`
	Adopted bool         `json:"adopted"`
	Owner   refs.Key     `json:"owner"`
	From    objects.ID   `json:"from,omitzero"`
	Members []memberJSON `json:"members"`
	// ReplacedBy is the view that has taken its place in this home.
	ReplacedBy objects.ID `json:"replaced_by,omitzero"`
}

func viewOf(h *home.Home, named home.Named) viewJSON {
	view := named.View()
	j := viewJSON{Key: named.ID(), Name: named.Name, Current: named.Current, Adopted: named.Adopted, Owner: view.Owner, From: view.From}
	j.ReplacedBy = h.Successor(named.ID())
	for _, m := range view.Members {
		j.Members = append(j.Members, memberOf(view, m.Key))
	}
	slices.SortFunc(j.Members, compareMembers)
	return j
}

func (a *app) listViews() error {
	h, err := a.home()
	if err != nil {
		return err
	}
	t := a.out.Table("VIEW", "KEY", "")
	for _, named := range h.Views() {
		if a.json {
			if err := emit(a, viewOf(h, named)); err != nil {
				return err
			}
			continue
		}
		key, state := named.ID().String(), term.Cell{}
		if a.out.IsTerminal() {
			key = named.ID().Short()
		}
		if named.Current {
			state = term.Cell{Text: "current", Style: term.Good}
		} else if !h.Successor(named.ID()).IsZero() {
			state = term.Cell{Text: "replaced", Style: term.Dim}
		} else if !named.Adopted {
			state = term.Cell{Text: "offered", Style: term.Warn}
		}
		t.Row(term.Cell{Text: named.Name}, term.Cell{Text: key, Style: term.Key}, state)
	}
	return t.Close()
}

func (a *app) showView(v *home.View) error {
	named, err := v.Home.Find(v.Key().String())
	if err != nil {
		return err
	}
	j := viewOf(v.Home, named)
	if a.json {
		return emit(a, j)
	}
	fields := []field{{"view", j.Name}, {"key", j.Key.String()}}
	if !j.From.IsZero() {
		fields = append(fields, field{"from", j.From.String()})
	}
	if err := a.fields(fields...); err != nil {
		return err
	}
	if a.out.IsTerminal() {
		a.out.Printf("\n")
	}
	t := a.out.Table("MEMBER", "ROLE", "KEY")
	for _, m := range j.Members {
		if a.out.IsTerminal() {
			t.Row(term.Cell{Text: m.Name}, term.Cell{Text: m.title()}, term.Cell{Text: m.Key.Short(), Style: term.Key})
		} else {
			t.Row(term.Cell{Text: "member"}, term.Cell{Text: m.Name}, term.Cell{Text: m.title()}, term.Cell{Text: m.Key.String()})
		}
	}
	return t.Close()
}

// nameOfView returns what the open home calls the view with this key. A historic view has
// only its key.
func (a *app) nameOfView(key string) string {
	if named, err := a.server.Opened().Home.Find(key); err == nil {
		return named.Name
	}
	return key
}
