package cli

import (
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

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
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			return a.warnOf(v.AddMember(c.Context(), refs.Member{Key: key, Name: name, Role: roleOf(readOnly)}, a.wait()))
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
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			return a.warnOf(v.RemoveMember(c.Context(), args[0], a.wait()))
		},
	}
}

func viewTransferCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "transfer WHO", Short: "Make another member the owner", Args: cobra.ExactArgs(1),
		Example: "  ivy view transfer desk",
		RunE: func(c *cobra.Command, args []string) error {
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			return a.warnOf(v.TransferOwnership(c.Context(), args[0], a.wait()))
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
			return a.wrote(v.Leave(c.Context(), a.wait()))
		},
	}
}
