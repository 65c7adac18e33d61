package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

type viewNewFlags struct {
	from                         string
	members, exclude, cut, unfix []string
}

func viewNewCommand(a *app) *cobra.Command {
	var f viewNewFlags
	c := &cobra.Command{
		Use: "new NAME", Short: "Make a view, make it current, and print its key", Args: cobra.ExactArgs(1),
		Long: `Make a view that this home owns, make it current, and print its key.

With --from it starts with the files and members of another view, less the work of
those who are excluded or cut. Any member may do that. The others are offered the
new view, and take it up with ` + "`ivy view use KEY`.",
		Example: "  ivy view new photos\n  ivy view new clean --from main --cut desk@yesterday",
		RunE: func(c *cobra.Command, args []string) error {
			v, err := a.newView(c.Context(), args[0], f)
			if err != nil {
				return err
			}
			if err := a.deliver(c.Context(), v, home.WriteOptions{Timeout: a.patience(v.Home)}); err != nil {
				return err
			}
			if a.json {
				return a.showView(v)
			}
			a.line(v.Key().String())
			return nil
		},
	}
	c.Flags().StringArrayVar(&f.members, "member", nil, "add the member with this `KEY`; may be repeated")
	c.Flags().StringVar(&f.from, "from", "", "start with the files and members of this `VIEW`")
	c.Flags().StringArrayVar(&f.exclude, "exclude", nil, "leave out `WHO`, and all that they wrote")
	c.Flags().StringArrayVar(&f.cut, "cut", nil, "leave out a member, and what they wrote after a time or record: `WHO@WHEN`")
	c.Flags().StringArrayVar(&f.unfix, "exclude-fixes", nil, "leave out the repairs that `WHO` made with check --fix")
	return with(c, creates)
}

func (a *app) newView(ctx context.Context, name string, f viewNewFlags) (*home.View, error) {
	d := home.Derivation{Name: name, Keep: map[refs.Key]refs.Vector{}}
	if err := refs.CheckName(name); err != nil {
		return nil, err
	}
	for _, text := range f.members {
		key, err := refs.ParseKey(text)
		if err != nil {
			return nil, err
		}
		d.Add = append(d.Add, refs.Member{Key: key, Role: refs.Writer})
	}
	if f.from != "" {
		return a.deriveView(ctx, d, f)
	}
	if len(f.exclude)+len(f.cut)+len(f.unfix) > 0 {
		return nil, fault.Usage.Errorf("there is nobody to leave out of an empty view").WithHint("name the view to start from with --from")
	}
	n, err := a.ensureHome()
	if err != nil {
		return nil, err
	}
	l, err := n.NewView(name, d.Add)
	if err != nil {
		return nil, err
	}
	return n.OpenView(l)
}

func (a *app) deriveView(ctx context.Context, d home.Derivation, f viewNewFlags) (*home.View, error) {
	a.viewName = f.from
	v, s, err := a.read(ctx)
	if err != nil {
		return nil, err
	}
	for _, cut := range f.cut {
		m, when, err := splitCut(s.View(), cut)
		if err != nil {
			return nil, err
		}
		tips, err := a.tipsAt(ctx, v, when)
		if err != nil {
			return nil, err
		}
		d.Keep[m.Key] = slices.DeleteFunc(slices.Clone(tips), func(t refs.Tip) bool { return t.Log.Member != m.Key })
	}
	for i, who := range slices.Concat(f.exclude, f.unfix) {
		m, err := s.View().Find(who)
		if err != nil {
			return nil, err
		}
		if i < len(f.exclude) {
			d.Keep[m.Key] = nil
		} else {
			d.DropFixes = append(d.DropFixes, m.Key)
		}
	}
	d.Timeout = time.Duration(a.timeout)
	derived, warnings, err := v.Derive(ctx, d)
	if err != nil {
		return nil, err
	}
	a.warnAll(warnings)
	if len(d.Keep) > 0 {
		a.hint("`ivy check` finds files that lost their place with the work left out")
	}
	return derived, nil
}

// splitCut splits WHO@WHEN, where either side may hold an @.
func splitCut(view *refs.View, cut string) (m refs.Member, when string, err error) {
	err = fault.Usage.Errorf("--cut %q names no time", cut).WithHint("give WHO@WHEN, as in desk@yesterday")
	if _, whole := view.Find(cut); whole == nil {
		return m, "", err
	}
	for i := strings.LastIndexByte(cut, '@'); i > 0; i = strings.LastIndexByte(cut[:i], '@') {
		m, err = view.Find(cut[:i])
		if err == nil {
			return m, cut[i+1:], nil
		}
	}
	return m, "", err
}
