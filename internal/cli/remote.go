package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"github.com/spf13/cobra"
)

type remoteJSON struct {
	Name home.RemoteName `json:"name"`
	URL  string          `json:"url"`
	// LastPush and LastPull are null for never.
	LastPush *string      `json:"last_push"`
	LastPull *string      `json:"last_pull"`
	Unsent   int          `json:"unsent"`
	Bytes    int64        `json:"bytes"`
	Error    string       `json:"error"`
	Views    []objects.ID `json:"views"`
}

func remoteOf(s home.RemoteStatus) remoteJSON {
	j := remoteJSON{
		Name: s.Name, URL: string(s.URL), LastPush: stampOrNull(s.LastPush), LastPull: stampOrNull(s.LastPull),
		Unsent: s.Unsent, Bytes: s.Bytes, Views: append([]objects.ID{}, s.Views...),
	}
	if err := cmp.Or(s.Err, s.ShutOut); err != nil {
		j.Error = err.Error()
	}
	return j
}

func remoteCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use: "remote", Short: "Share and back up through a disk, an SFTP account or an S3 bucket",
		Long: `Keep a view on storage that runs no Ivy. Members who have the same remote exchange their
changes through it, and a key and a remote restore everything. It cannot read what it holds.`,
		Example: "  ivy remote add usb /media/usb/ivy\n  ivy remote ls\n  ivy remote rm usb",
	}
	var lazy bool
	add := &cobra.Command{
		Use: "add NAME URL", Short: "Keep the view on a remote, or take views from one", Args: cobra.ExactArgs(2),
		Long: `Keep the view in a directory, on sftp://user@host:port/path, or in s3://bucket/prefix. The
usual AWS_ variables and files are remembered in the home; adding the remote again renews them.
A home with no view takes those there that list its key. Changes then go both ways in the
background, and ` + "`ivy sync`" + ` waits until they have.`,
		Example: `  ivy remote add usb /media/usb/ivy
  ivy remote add nas sftp://ann@nas/srv/ivy
  ivy remote add box s3://team/ivy --lazy`,
		RunE: func(c *cobra.Command, args []string) error {
			return a.addRemote(c.Context(), home.RemoteRequest{Name: home.RemoteName(args[0]), URL: args[1], Lazy: lazy})
		},
	}
	add.Flags().BoolVar(&lazy, "lazy", false, "fetch the files of the views that it brings only when they are read")
	list := &cobra.Command{
		Use: "ls", Short: "List the remotes of this home", Args: cobra.NoArgs, Aliases: []string{"list"},
		Example: "  ivy remote ls\n  ivy remote ls --json",
		RunE:    func(*cobra.Command, []string) error { return a.listRemotes() },
	}
	remove := &cobra.Command{
		Use: "rm REMOTE", Short: "Forget a remote, and leave its files there", Args: cobra.ExactArgs(1), Aliases: []string{"remove"},
		Example: "  ivy remote rm usb",
		RunE: func(c *cobra.Command, args []string) error {
			h, err := a.home()
			if err != nil {
				return err
			}
			return h.RemoveRemote(c.Context(), home.RemoteName(args[0]), a.wait(), a.reporter())
		},
	}
	return parent(c, with(add, creates), list, remove)
}

func (a *app) addRemote(ctx context.Context, r home.RemoteRequest) error {
	h, err := a.ensureHome()
	if err != nil {
		return err
	}
	if a.whichView() != "" || len(h.Views()) > 0 {
		r.View, err = a.view(ctx)
		if err != nil {
			return err
		}
	}
	r.Caller, r.Report = a.call, a.reporter()
	status, err := h.AddRemote(ctx, r)
	if err != nil {
		return err
	}
	if a.json {
		return emit(a, remoteOf(status))
	}
	if a.err.IsTerminal() && r.View != nil {
		a.hint("the view is sent in the background; `ivy sync` waits until it is there")
	}
	return nil
}

func (a *app) remotes() ([]home.RemoteStatus, error) {
	h, err := a.home()
	if isEmptyHome(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return h.Remotes(), nil
}

func (a *app) listRemotes() error {
	list, err := a.remotes()
	if len(list) == 0 {
		return err
	}
	t := a.out.Table("NAME", "URL", "PUSHED", "PULLED", "UNSENT", "SIZE", "VIEWS", "ERROR")
	when := func(t time.Time) term.Cell {
		if t.IsZero() {
			return term.Cell{Text: "never"}
		}
		return term.Cell{Text: a.when(t)}
	}
	for _, s := range list {
		j := remoteOf(s)
		if a.json {
			if err := emit(a, j); err != nil {
				return err
			}
			continue
		}
		var views []string
		for _, id := range s.Views {
			views = append(views, a.nameOfView(id.String()))
		}
		t.Row(term.Cell{Text: string(s.Name)}, term.Cell{Text: j.URL}, when(s.LastPush), when(s.LastPull),
			term.Cell{Text: fmt.Sprint(s.Unsent), Right: true}, term.Cell{Text: a.size(s.Bytes), Right: true},
			term.Cell{Text: cmp.Or(strings.Join(views, ","), "-")}, term.Cell{Text: cmp.Or(j.Error, "-"), Style: term.Warn})
	}
	return t.Close()
}

// addRemoteStatus lists the remotes that carry the view.
func (a *app) addRemoteStatus(j *statusJSON, h *home.Home) {
	j.Remotes = []remoteJSON{}
	for _, s := range h.Remotes() {
		if slices.Contains(s.Views, j.View) {
			j.Remotes = append(j.Remotes, remoteOf(s))
		}
	}
}

// state sums a remote up in a few words.
func (j remoteJSON) state() (string, term.Style) {
	switch {
	case j.Error != "":
		return "failing", term.Bad
	case j.Unsent > 0:
		return fmt.Sprintf("%d unsent", j.Unsent), term.Warn
	}
	return "in step", term.Plain
}

func (c *completer) remoteNames() {
	if c.open() != nil {
		list, _ := c.remotes()
		for _, s := range list {
			c.offer(string(s.Name), string(s.URL))
		}
	}
}
