package cli

import (
	"io"
	"strings"
	"time"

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
	Ticket  string     `json:"ticket"`
	View    objects.ID `json:"view"`
	Expires string     `json:"expires,omitempty"`
}

func inviteCommand(a *app) *cobra.Command {
	var readOnly bool
	expires := units.Duration(7 * 24 * time.Hour)
	c := &cobra.Command{
		Use: "invite", Short: "Print a ticket with which one machine can join", Args: cobra.NoArgs,
		Long: `Print a ticket with which one machine can join the view. Whoever has it can use
it, so pass it on privately. This machine has to be online when they do.`,
		Example: "  ivy invite\n  ivy invite --read-only --expires 2h",
		RunE: func(c *cobra.Command, _ []string) error {
			v, err := a.writable(c.Context())
			if err != nil {
				return err
			}
			ticket, err := v.Invite(c.Context(), roleOf(readOnly), time.Duration(expires))
			if err != nil {
				return err
			}
			if a.json {
				j := ticketJSON{Ticket: ticket.String(), View: v.Key()}
				if expires > 0 {
					j.Expires = stamp(time.Now().Add(time.Duration(expires)).Truncate(time.Second))
				}
				return emit(a, j)
			}
			a.line(ticket.String())
			if a.out.IsTerminal() && a.out.Flush() == nil {
				a.hint("on the other machine, run `ivy join` with this ticket")
			}
			return nil
		},
	}
	c.Flags().BoolVar(&readOnly, "read-only", false, "let the new member read but not write")
	c.Flags().Var(&expires, "expires", "the ticket lapses after this `DURATION`; 0 is never")
	return with(c, creates)
}

func roleOf(readOnly bool) refs.Role {
	if readOnly {
		return refs.Reader
	}
	return refs.Writer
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
			if a.json {
				return a.showView(v)
			}
			me := v.Lineage.View().Member(h.Key())
			a.notef("joined the view %q as %s, a %s", v.Name(), me.Name, me.Role)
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
