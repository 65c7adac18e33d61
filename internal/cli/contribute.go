package cli

import (
	"context"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

type contributeFlags struct {
	max, headroom, quota units.Size
	dir, zone            string
	allow                []string
	off, force           bool
}

type offerJSON struct {
	On       bool     `json:"contributing"`
	Max      int64    `json:"max"`
	Headroom int64    `json:"headroom"`
	Quota    int64    `json:"quota"`
	Dir      string   `json:"dir"`
	Zone     string   `json:"zone"`
	Allow    []string `json:"allow"`
	Held     int64    `json:"held"`
	Groups   int      `json:"groups"`
}

func contributeCommand(a *app) *cobra.Command {
	var f contributeFlags
	c := &cobra.Command{
		Use: "contribute", Short: "Hold sealed blocks for others, as a storage node", Args: cobra.NoArgs,
		Long: `Hold sealed blocks and signed heads for the members of this home's views, and for
the allowed keys. With --max that space is promised. Without it, idle space is lent
and given back when the disk fills. One ` + "`ivy peer add`" + ` joins other storage nodes.

Each run states the whole offer: a flag that is left out is unset.`,
		Example: `  ivy contribute --max 500GB --zone attic --allow KEY
  ivy contribute --dir /mnt/spare --allow any --quota 50GB
  ivy contribute --off    # hand the blocks to other nodes, and stop`,
		RunE: func(c *cobra.Command, _ []string) error {
			offer, err := a.offerOf(c, f)
			if err != nil {
				return err
			}
			return a.contribute(c.Context(), offer, f.force)
		},
	}
	c.Flags().Var(&f.max, "max", "promise this much space, instead of lending what is idle")
	c.Flags().Var(&f.headroom, "headroom", "lend only what leaves this much of the disk free")
	c.Flags().Var(&f.quota, "quota", "hold at most this much for one key (default: no limit for named keys, a quarter for others)")
	c.Flags().StringVar(&f.dir, "dir", "", "keep the blocks in `DIR` instead of the home")
	c.Flags().StringVar(&f.zone, "zone", "", "the `NAME` of a place that can fail as one, for policies with --zones")
	c.Flags().StringSliceVar(&f.allow, "allow", nil, "also hold blocks for this `KEY`, or for any")
	c.Flags().BoolVar(&f.off, "off", false, "hand the blocks to other nodes, and stop")
	c.Flags().BoolVar(&f.force, "force", false, "with --off, also delete what no other node has taken")
	return with(c, creates)
}

func (a *app) offerOf(c *cobra.Command, f contributeFlags) (o home.Offer, err error) {
	for _, name := range []string{"max", "headroom", "quota", "dir", "zone", "allow"} {
		if f.off && c.Flags().Changed(name) {
			return o, fault.Usage.Errorf("--off cannot go with --%s", name)
		}
	}
	switch {
	case f.force && !f.off:
		return o, fault.Usage.Errorf("--force goes only with --off")
	case f.max <= 0 && c.Flags().Changed("max"), f.quota <= 0 && c.Flags().Changed("quota"):
		return o, fault.Usage.Errorf("--max and --quota take a size above 0").WithHint("`ivy contribute --off` stops")
	case f.max > 0 && c.Flags().Changed("headroom"):
		return o, fault.Usage.Errorf("--headroom is for lent space, and --max promises it")
	}
	o = home.Offer{On: !f.off, Max: int64(f.max), Headroom: int64(f.headroom), Quota: int64(f.quota), Zone: strings.TrimSpace(f.zone)}
	if c.Flags().Changed("headroom") {
		o.Headroom = max(o.Headroom, 1) // zero stands for the default
	}
	if f.dir != "" {
		if err := a.call.CheckWrite(f.dir); err != nil {
			return o, err
		}
		o.Dir = a.call.Abs(f.dir)
	}
	for _, word := range f.allow {
		if strings.EqualFold(strings.TrimSpace(word), "any") {
			o.Anyone = true
		} else if key, err := refs.ParseKey(word); err != nil {
			return o, err
		} else {
			o.Allow = append(o.Allow, key)
		}
	}
	return o, o.Check()
}

func (a *app) contribute(ctx context.Context, offer home.Offer, force bool) error {
	open := a.ensureHome
	if !offer.On {
		open = a.home
	}
	h, err := open()
	if !offer.On && isEmptyHome(err) {
		return nil
	}
	if err != nil {
		return err
	}
	stats, err := h.Contribute(ctx, offer, force)
	if err != nil {
		return err
	}
	switch {
	case !offer.On && stats.Groups > 0:
		a.warnf("%s stay here until another storage node takes them over", units.FormatSize(stats.Held))
		a.hint("`ivy contribute --off --force` deletes them now")
	case offer.On && len(offer.Allow) == 0 && !offer.Anyone && len(h.Views()) == 0:
		a.warnf("this home is in no view and allows no key, so nobody can store here yet")
		a.hint("add --allow KEY, or --allow any")
	case offer.On && a.err.IsTerminal():
		a.notef("this is a storage node; others join it with `ivy peer add` and an address from `ivy id --addrs`")
	}
	if a.json {
		return emit(a, offerJSONOf(stats))
	}
	return nil
}

func offerJSONOf(stats home.StorageStatus) offerJSON {
	o := stats.Offer
	j := offerJSON{o.On, o.Max, o.Headroom, o.Quota, o.Dir, o.Zone, []string{}, stats.Held, stats.Groups}
	if o.Anyone {
		j.Allow = append(j.Allow, "any")
	}
	for _, key := range o.Allow {
		j.Allow = append(j.Allow, key.String())
	}
	return j
}
