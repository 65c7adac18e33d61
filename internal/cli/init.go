package cli

import (
	"errors"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"github.com/spf13/cobra"
)

func initCommand(a *app) *cobra.Command {
	var name string
	var listen []string
	var noView bool
	c := &cobra.Command{
		Use: "init", Short: "Make this home's identity and first view", Args: cobra.NoArgs,
		Long:    "Make this home's identity and a view named main. The first write does the same by itself.",
		Example: "  ivy init --name laptop --listen /ip4/0.0.0.0/tcp/4455",
		RunE: func(c *cobra.Command, _ []string) error {
			if home.Exists(a.server.Dir()) {
				return fault.Precondition.Errorf("%s has an identity already", a.server.Dir()).
					WithHint("`ivy view new NAME` makes another view, and `ivy config set` changes the name or addresses")
			}
			if err := a.presetHome(name, listen, c.Flags().Changed("name")); err != nil {
				return err
			}
			h, err := a.ensureHome()
			if err == nil && !noView {
				_, err = a.ensureView(c.Context())
			}
			if err != nil || !a.json {
				return err
			}
			return emit(a, idJSON{Key: h.Key(), Name: h.Name(), Addrs: []string{}})
		},
	}
	c.Flags().StringVar(&name, "name", "", "the `NAME` by which other members know this home (default: user@host)")
	c.Flags().StringArrayVar(&listen, "listen", nil, "listen on this `MULTIADDR`; may be repeated")
	c.Flags().BoolVar(&noView, "no-view", false, "make the identity alone")
	return with(c, creates)
}

// presetHome stores settings only once all are known to be good.
func (a *app) presetHome(name string, listen []string, named bool) (err error) {
	if named {
		err = refs.CheckName(name)
	}
	err = errors.Join(err, ivysync.CheckListen(listen))
	if err == nil && named {
		err = a.server.Config().Set(home.SettingName, name)
	}
	if err == nil && len(listen) > 0 {
		err = a.server.Config().Set(home.SettingListen, strings.Join(listen, " "))
	}
	return err
}

type idJSON struct {
	Key   refs.Key `json:"key"`
	Name  string   `json:"name"`
	Addrs []string `json:"addrs"`
}

func idCommand(a *app) *cobra.Command {
	var addrs bool
	c := &cobra.Command{
		Use: "id", Short: "Print this home's public key", Args: cobra.NoArgs,
		Long: `Print this home's public key, which a view's owner gives to ` + "`ivy view add`" + `.
With --addrs or --json it starts listening, and prints addresses for ` + "`ivy peer add`.",
		Example: "  ivy id\n  ivy id --addrs",
		RunE: func(*cobra.Command, []string) error {
			h, err := a.home()
			if isEmptyHome(err) {
				return fault.Missing.Errorf("this home has no key yet").
					WithHint("`ivy init --no-view` makes one, and so do the first write and `ivy join TICKET`")
			}
			if err != nil {
				return err
			}
			if !addrs && !a.json {
				a.line(h.Key().String())
				return nil
			}
			list, err := h.Addrs()
			if err != nil {
				return err
			}
			if a.json {
				return emit(a, idJSON{h.Key(), h.Name(), append([]string{}, list...)})
			}
			for _, addr := range list {
				a.line(addr)
			}
			return nil
		},
	}
	c.Flags().BoolVar(&addrs, "addrs", false, "print the addresses instead")
	return c
}
