package cli

import (
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

func viewAddCommand(a *app) *cobra.Command {
	var name string
	var readOnly, admin bool
	c := &cobra.Command{
		Use: "add KEY", Short: "Add a member by their key", Args: cobra.ExactArgs(1),
		Long: `Add a member by the key that ` + "`ivy id`" + ` prints on their machine. They get the view
once they have run ` + "`ivy peer add`" + ` with a member's address. A ticket does both at once.`,
		Example: "  ivy view add KEY --name desk\n  ivy view add KEY --admin",
		RunE: func(c *cobra.Command, args []string) error {
			key, err := refs.ParseKey(args[0])
			if err != nil {
				return err
			}
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			m := refs.Member{Key: key, Name: name, Role: refs.Writer}
			if readOnly {
				m.Role = refs.Reader
			} else if admin {
				m.Role = refs.Admin
			}
			return a.warnOf(v.AddMember(c.Context(), m, a.wait()))
		},
	}
	c.Flags().StringVar(&name, "name", "", "call the member by this `NAME`")
	c.Flags().BoolVar(&readOnly, "read-only", false, "let them read but not write")
	c.Flags().BoolVar(&admin, "admin", false, "let them invite, add and remove ordinary members")
	c.MarkFlagsMutuallyExclusive("read-only", "admin")
	return c
}

var roles = []refs.Role{refs.Admin, refs.Writer, refs.Reader}

func viewRoleCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "role WHO ROLE", Short: "Make a member an admin, a writer or a reader", Args: cobra.ExactArgs(2),
		Long: `Give a member the role admin, writer or reader. Admins invite, add and remove
ordinary members, also while the owner is away. Only the owner names and removes
admins. A writer who becomes a reader keeps what this home has of their work.`,
		Example: "  ivy view role desk admin",
		RunE: func(c *cobra.Command, args []string) error {
			at := slices.IndexFunc(roles, func(r refs.Role) bool { return strings.EqualFold(r.String(), strings.TrimSpace(args[1])) })
			if at < 0 {
				return fault.Usage.Errorf("%q is no role", args[1]).WithHint("give admin, writer or reader")
			}
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			return a.warnOf(v.SetRole(c.Context(), args[0], roles[at], a.wait()))
		},
	}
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
can read on until the owner removes it. A read-only member has no log, and is
removed as soon as the owner or an admin is connected.`,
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
