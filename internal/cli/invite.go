package cli

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"example.org/ivy/internal/cli/shell"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/textfile"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"github.com/spf13/cobra"
)

const maxTicket = 64 << 10

type ticketJSON struct {
	Ticket  string           `json:"ticket"`
	View    objects.ID       `json:"view"`
	Expires string           `json:"expires,omitempty"`
	ID      ivysync.TicketID `json:"id"`
	Role    string           `json:"role"`
}

type invitationJSON struct {
	ID   ivysync.TicketID `json:"id"`
	Role string           `json:"role"`
	// Expires is null for a ticket that never does.
	Expires *string `json:"expires"`
}

func inviteCommand(a *app) *cobra.Command {
	var readOnly, admin, list bool
	var revoke string
	expires := units.Duration(7 * 24 * time.Hour)
	c := &cobra.Command{
		Use: "invite", Short: "Print a ticket with which one machine can join",
		Args: func(c *cobra.Command, args []string) error {
			if list || c.Flags().Changed("revoke") { // these start no home
				delete(c.Annotations, string(creates))
			}
			return cobra.NoArgs(c, args)
		},
		Long: `Print a ticket with which one machine can join the view. Whoever has it can use
it, so pass it on privately. This machine has to be online when they do, and its
member still the owner or an admin.`,
		Example: "  ivy invite\n  ivy invite --read-only --expires 2h\n  ivy invite --list",
		RunE: func(c *cobra.Command, _ []string) error {
			role := refs.Writer
			switch {
			case list:
				return a.listInvitations(c.Context())
			case c.Flags().Changed("revoke"):
				v, err := a.view(c.Context())
				if err != nil {
					return err
				}
				return v.Revoke(revoke)
			case readOnly:
				role = refs.Reader
			case admin:
				role = refs.Admin
			}
			return a.invite(c.Context(), role, time.Duration(expires))
		},
	}
	c.Flags().BoolVar(&readOnly, "read-only", false, "let the new member read but not write")
	c.Flags().BoolVar(&admin, "admin", false, "let the new member invite, add and remove ordinary members")
	c.Flags().Var(&expires, "expires", "the ticket lapses after this `DURATION`; 0 is never")
	c.Flags().BoolVar(&list, "list", false, "list this machine's open tickets instead")
	c.Flags().StringVar(&revoke, "revoke", "", "withdraw the ticket with this `ID` instead")
	c.MarkFlagsMutuallyExclusive("read-only", "admin", "list", "revoke")
	c.MarkFlagsMutuallyExclusive("expires", "list", "revoke")
	return with(c, creates)
}

func (a *app) invite(ctx context.Context, role refs.Role, expires time.Duration) error {
	v, err := a.writable(ctx)
	if err != nil {
		return err
	}
	ticket, err := v.Invite(ctx, role, expires, a.reporter())
	if err != nil {
		return err
	}
	if role != refs.Admin {
		if advise, _ := v.AdviseOfLoss(); advise { // the ticket is good without the advice
			a.hint("if this machine is lost, nobody can manage the view: back up its key with `ivy key export`, or name an admin with `ivy invite --admin`")
		}
	}
	if a.json {
		j := ticketJSON{Ticket: ticket.String(), View: v.Key(), ID: ticket.ID(), Role: role.String()}
		if expires > 0 {
			j.Expires = stamp(time.Now().Add(expires).Truncate(time.Second))
		}
		return emit(a, j)
	}
	a.line(ticket.String())
	if a.out.IsTerminal() && a.out.Flush() == nil {
		a.hint("on the other machine, run `ivy join` with this ticket")
	}
	return nil
}

func (a *app) listInvitations(ctx context.Context) error {
	v, err := a.view(ctx)
	if isEmptyHome(err) {
		return nil
	}
	if err != nil {
		return err
	}
	t := a.out.Table("ID", "ROLE", "EXPIRES")
	for _, i := range v.Invitations(ctx) {
		j, expires := invitationJSON{ID: i.ID, Role: i.Role.String()}, "never"
		if !i.Expires.IsZero() {
			expires = stamp(i.Expires.Truncate(time.Second))
			j.Expires = &expires
		}
		if !a.json {
			t.Row(term.Cell{Text: string(j.ID), Style: term.Key}, term.Cell{Text: j.Role}, term.Cell{Text: expires})
		} else if err := emit(a, j); err != nil {
			return err
		}
	}
	return t.Close()
}

func joinCommand(a *app) *cobra.Command {
	var opts home.JoinOptions
	c := &cobra.Command{
		Use: "join TICKET", Short: "Join a view, and catch up with it", Args: cobra.MinimumNArgs(1),
		Long: `Join a view with a ticket from ` + "`ivy invite`" + `, catch up, and make it the current view.
The ticket - is read from stdin. If the transfer breaks, the same command resumes it.`,
		Example: "  ivy join TICKET\n  ivy join --as team --name laptop TICKET",
		RunE: func(c *cobra.Command, args []string) error {
			ticket, err := a.readTicket(args)
			for _, name := range []string{opts.As, opts.Name} {
				if err == nil && name != "" {
					err = refs.CheckName(name)
				}
			}
			if err != nil {
				return err
			}
			h, err := a.ensureHome()
			if err != nil {
				return err
			}
			var stop func()
			opts.Timeout = a.wait()
			opts.Progress, stop = a.meter("joining")
			v, err := h.Join(c.Context(), ticket, opts)
			stop()
			if err != nil {
				return err
			}
			if opts.As == "" {
				a.warnOfNamesake(h, v)
			}
			if a.json {
				return a.showView(v)
			}
			me := v.Lineage.View().Member(h.Key())
			a.notef("joined the view %q as %s, %s", v.Name(), me.Name, home.RoleWithArticle(me.Rank()))
			return nil
		},
	}
	c.Flags().StringVar(&opts.As, "as", "", "call the view by this `NAME` in this home")
	c.Flags().StringVar(&opts.Name, "name", "", "the `NAME` by which its members will know this home")
	c.Flags().BoolVar(&opts.NoUse, "no-use", false, "leave the current view as it is")
	c.Flags().BoolVar(&opts.Lazy, "lazy", false, "fetch file data only when it is read")
	c.Flags().BoolVar(&opts.Verify, "verify", false, "fold the logs from the start instead of trusting the inviter's snapshot")
	return with(c, creates)
}

// readTicket joins the words of a ticket that was pasted without quotes.
func (a *app) readTicket(args []string) (ivysync.Ticket, error) {
	if len(args) != 1 || args[0] != "-" {
		return ivysync.ParseTicket(strings.Join(args, ""))
	}
	b, err := io.ReadAll(io.LimitReader(a.call.Stdin, maxTicket))
	if err != nil {
		return ivysync.Ticket{}, err
	}
	text, err := textfile.Decode(b)
	if err != nil {
		return ivysync.Ticket{}, err
	}
	return ivysync.ParseTicket(string(text))
}

// warnOfNamesake is for a view that could not keep its name here. Scripts that use the name
// would go on with the other view.
func (a *app) warnOfNamesake(h *home.Home, v *home.View) {
	name := v.Lineage.View().Name
	other, err := h.Find(name)
	if err != nil || other.ID() == v.Key() || other.Name != name {
		return
	}
	a.warnf("this home has its own view %q, and --view or IVY_VIEW with that name still mean it; the one that you joined is %q here", name, v.Name())
	word := func(name string) string {
		quoted, _ := shell.Quote(name, 0) // a name has no control character
		return quoted
	}
	a.hint(fmt.Sprintf("`ivy view rename %s NEW` renames yours, and then `ivy view rename %s %[1]s` gives its name to the one that you joined",
		word(name), word(v.Name())))
}
