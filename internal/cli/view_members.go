package cli

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// amend changes the members of the view, with all that connected ones have written
// in hand, and tells them.
func (a *app) amend(ctx context.Context, change func(v *home.View) error) error {
	v, err := a.view(ctx)
	if err != nil {
		return err
	}
	v.Freshen(ctx)
	if v.Historic() {
		return v.CheckWritable()
	}
	if err := v.Lineage.Latest()[0].CheckOwner(v.Home.Key()); err != nil {
		return err
	}
	if err := change(v); err != nil {
		return err
	}
	return a.deliver(ctx, v, home.WriteOptions{Timeout: a.patience(v.Home)})
}

func viewAddCommand(a *app) *cobra.Command {
	var name string
	var readOnly bool
	c := &cobra.Command{
		Use: "add KEY", Short: "Add a member by their key", Args: cobra.ExactArgs(1),
		Long: `Add a member by the key that ` + "`ivy id`" + ` prints on their machine. They get the view
once they have run ` + "`ivy peer add`" + ` with a member's address. A ticket does both at once.`,
		Example: "  ivy view add KEY --name desk",
		RunE: func(c *cobra.Command, args []string) error {
			key, err := refs.ParseKey(args[0])
			if err != nil {
				return err
			}
			return a.amend(c.Context(), func(v *home.View) error {
				if m := v.Lineage.View().Member(key); readOnly && m.Role == refs.Writer {
					return fault.Precondition.Errorf("%s may write already", m.Name).WithHint("remove them first, with `ivy view remove`")
				}
				return v.Lineage.Admit(v.Home.Identity, key, name, roleOf(readOnly))
			})
		},
	}
	c.Flags().StringVar(&name, "name", "", "call the member by this `NAME`")
	c.Flags().BoolVar(&readOnly, "read-only", false, "let them read but not write")
	return c
}

func viewRemoveCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "remove WHO", Short: "Remove a member, keeping what they wrote so far", Args: cobra.ExactArgs(1),
		Long: `Remove a member. What this home has of their work stays; nothing later counts,
and they cannot read what members write once they know. To take their work out
too, see ` + "`ivy revert --author` and `ivy view new --from`.",
		Example: "  ivy view remove desk",
		RunE: func(c *cobra.Command, args []string) error {
			return a.amend(c.Context(), func(v *home.View) error {
				m, err := v.Lineage.View().Find(args[0])
				if err != nil {
					return err
				}
				warnings, err := v.Remove(c.Context(), m.Key, time.Duration(a.timeout))
				a.warnAll(warnings)
				return err
			})
		},
	}
}

func viewTransferCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "transfer WHO", Short: "Make another member the owner", Args: cobra.ExactArgs(1),
		Example: "  ivy view transfer desk",
		RunE: func(c *cobra.Command, args []string) error {
			return a.amend(c.Context(), func(v *home.View) error {
				m, err := v.Lineage.View().Find(args[0])
				if err != nil {
					return err
				}
				return v.Lineage.Transfer(v.Home.Identity, m.Key)
			})
		},
	}
}

func viewLeaveCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "leave", Short: "End this home's log in the view", Args: cobra.NoArgs,
		Long: `End this home's log: it writes no more to the view. What it wrote stays, and it
can read on until the owner removes it.`,
		Example: "  ivy view leave",
		RunE: func(c *cobra.Command, _ []string) error {
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			view := v.Lineage.View()
			for _, m := range view.Members {
				if view.Owner == v.Home.Key() && m.Key != view.Owner && view.Reads(m.Key) {
					return fault.Precondition.Errorf("the owner cannot leave while the view has other members").
						WithHint("hand it over first, with `ivy view transfer`")
				}
			}
			a.writing.Message = "left the view"
			_, err = a.write(c.Context(), v, nil, (*tree.Txn).End)
			return err
		},
	}
}
