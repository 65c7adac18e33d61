package cli

import (
	"cmp"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/textfile"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

func peerCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "peer", Short: "List, add and remove the machines that this one talks to",
		Example: "  ivy peer ls",
	}, with(&cobra.Command{
		Use: "add ADDR...", Short: "Remember a machine, and connect to it", Args: cobra.MinimumNArgs(1),
		Long:    "Remember a machine, and connect to it. `ivy id --addrs` there prints its addresses.",
		Example: "  ivy peer add /ip4/192.0.2.7/tcp/4455/p2p/ID",
		RunE: func(c *cobra.Command, args []string) error {
			h, err := a.ensureHome()
			if err != nil {
				return err
			}
			addrs := strings.Fields(strings.Join(args, " ")) // `ivy id --addrs` prints several
			if len(addrs) == 0 {
				addrs = args
			}
			for i, addr := range addrs {
				addrs[i] = textfile.Unquote(addr)
			}
			return h.AddPeers(c.Context(), addrs, a.wait())
		},
	}, creates), &cobra.Command{
		Use: "ls", Short: "List the known machines", Args: cobra.NoArgs,
		Example: "  ivy peer ls --json",
		RunE:    func(*cobra.Command, []string) error { return a.listPeers() },
	}, &cobra.Command{
		Use: "rm ID|ADDR", Short: "Forget a machine, and stop talking to it", Args: cobra.ExactArgs(1),
		Example: "  ivy peer rm ID",
		RunE: func(_ *cobra.Command, args []string) error {
			h, err := a.home()
			if err != nil {
				return err
			}
			return h.RemovePeer(args[0])
		},
	})
}

type peerJSON struct {
	ID        string    `json:"id"`
	Key       refs.Key  `json:"key,omitzero"`
	Name      string    `json:"name,omitempty"`
	Addrs     []string  `json:"addrs"`
	Connected bool      `json:"connected"`
	Relayed   bool      `json:"relayed"`
	LastSeen  string    `json:"last_seen,omitempty"`
	Storage   *nodeJSON `json:"storage,omitempty"`
}

// nodeJSON is what `peer ls` adds for a storage node.
type nodeJSON struct {
	Zone       string  `json:"zone"`
	Uptime     float64 `json:"uptime"`
	Distrusted bool    `json:"distrusted"`
}

func peerOf(p home.Peer) peerJSON {
	j := peerJSON{ID: p.ID, Key: p.Member, Name: p.Name, Addrs: append([]string{}, p.Addrs...), Connected: p.Connected, Relayed: p.Relayed}
	if !p.LastSeen.IsZero() {
		j.LastSeen = stamp(p.LastSeen)
	}
	if node := p.Storage; node != nil {
		j.Storage = &nodeJSON{node.Zone, node.Uptime, node.Distrusted}
	}
	return j
}

func (a *app) listPeers() error {
	h, err := a.home()
	if err != nil {
		return err
	}
	t := a.out.Table("MEMBER", "STATE", "PEER")
	for _, p := range h.Peers() {
		j := peerOf(p)
		if a.json {
			if err := emit(a, j); err != nil {
				return err
			}
			continue
		}
		id, state := term.Cell{Text: j.ID, Style: term.Key}, a.presence(j.Connected, p.LastSeen)
		if !a.out.IsTerminal() {
			t.Row(id, term.Cell{Text: j.Name}, state, term.Cell{Text: strings.Join(j.Addrs, ",")})
			continue
		}
		if j.Relayed {
			state.Text += ", by relay"
		}
		t.Row(term.Cell{Text: cmp.Or(j.Name, "-")}, state, id) // the long ID would push the rest off the line
	}
	return t.Close()
}

func offlineCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "offline", Short: "Stop all networking, also across restarts", Args: cobra.NoArgs,
		Example: "  ivy offline",
		RunE:    func(*cobra.Command, []string) error { return a.setOffline(true) },
	}
}

func onlineCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "online", Short: "Resume networking", Args: cobra.NoArgs,
		Example: "  ivy online && ivy sync",
		RunE:    func(*cobra.Command, []string) error { return a.setOffline(false) },
	}
}

func (a *app) setOffline(offline bool) error {
	h, err := a.home()
	if err != nil {
		return err
	}
	return h.SetOffline(offline)
}
