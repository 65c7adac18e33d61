package cli

import (
	"context"
	"slices"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

var policyHelp = map[policy.Field]string{
	policy.Copies:       "keep `N` copies",
	policy.Zones:        "keep copies in `N` different zones",
	policy.Within:       "replicate a new version within this `DURATION`; versions replaced sooner may be skipped",
	policy.Availability: "keep enough copies to be reachable this `SHARE` of the time, like 0.999",
	policy.Retention:    "which old versions gc keeps: a `RULE` of all, last=5, within=30d, daily=7",
	policy.Priority:     "whether members' copies are ordinary, or give way to other data: `ordinary|transparent`",
}

type policyJSON struct {
	pathJSON
	Copies       int     `json:"copies,omitempty"`
	Zones        int     `json:"zones,omitempty"`
	Within       string  `json:"within,omitempty"`
	Availability float64 `json:"availability,omitempty"`
	Keep         string  `json:"keep,omitempty"`
	Priority     string  `json:"priority,omitempty"`
	// SetBy and SetOn give, for each field, the member and the path of its rule.
	SetBy map[policy.Field]string    `json:"set_by"`
	SetOn map[policy.Field]tree.Path `json:"set_on"`
}

func policyCommand(a *app) *cobra.Command {
	return parent(&cobra.Command{
		Use: "policy", Short: "Say how many copies paths get, and how long old versions stay",
		Example: "  ivy policy set /photos --copies 3 --zones 2\n  ivy policy ls",
	}, policySetCommand(a), a.reads(&cobra.Command{
		Use: "ls [PATH]", Short: "List the policies, or the one in force at a path", Args: cobra.MaximumNArgs(1),
		Example: "  ivy policy ls\n  ivy policy ls /photos/2026    # with what it inherits",
		RunE:    func(c *cobra.Command, args []string) error { return a.listPolicies(c.Context(), args) },
	}), policyRemoveCommand(a))
}

func policySetCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use: "set PATH", Short: "Set a policy on a path and all under it", Args: cobra.ExactArgs(1),
		Long: `Set a policy on a path and all under it, for every member. Fields that are left
out stay as they are, or are inherited. The path need not exist yet.`,
		Example: "  ivy policy set / --copies 3\n  ivy policy set /build --within 1h --keep last=2",
		RunE: func(c *cobra.Command, args []string) error {
			p, err := tree.ParsePath(args[0])
			if err != nil {
				return err
			}
			r := home.PolicyRequest{Path: p, Values: map[policy.Field]string{}}
			for _, f := range policy.Fields {
				if flag := c.Flags().Lookup(string(f)); flag.Changed {
					r.Values[f] = flag.Value.String()
				}
			}
			if _, err := r.Clean(); err != nil { // a mistake starts no home
				return err
			}
			v, err := a.writable(c.Context())
			if err != nil {
				return err
			}
			return a.wrote(v.SetPolicy(c.Context(), a.writeOptions(), r))
		},
	}
	for _, f := range policy.Fields {
		c.Flags().String(string(f), "", policyHelp[f])
	}
	return with(a.labelled(c), creates)
}

func policyRemoveCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use: "rm PATH", Short: "Remove the policy of a path, or some of its fields", Args: cobra.ExactArgs(1),
		Example: "  ivy policy rm /build\n  ivy policy rm /photos --zones",
		RunE: func(c *cobra.Command, args []string) error {
			p, err := tree.ParsePath(args[0])
			if err != nil {
				return err
			}
			v, err := a.view(c.Context())
			if err != nil {
				return err
			}
			fields := slices.DeleteFunc(slices.Clone(policy.Fields), func(f policy.Field) bool { return !c.Flags().Changed(string(f)) })
			return a.wrote(v.RemovePolicy(c.Context(), a.writeOptions(), p, fields...))
		},
	}
	for _, f := range policy.Fields {
		c.Flags().Bool(string(f), false, "remove only this field")
	}
	return a.labelled(c)
}

func (a *app) listPolicies(ctx context.Context, args []string) error {
	_, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	set, err := policy.Load(s)
	if err != nil {
		return err
	}
	rules, at := set.Rules(), func(r policy.Rule) tree.Path { return r.Path }
	if len(args) > 0 {
		p, err := tree.ParsePath(args[0])
		if err != nil {
			return err
		}
		rules, at = set.Inherited(p), func(policy.Rule) tree.Path { return p }
	}
	if !a.json {
		t := a.out.Table("PATH", "FIELD", "VALUE", "SET BY")
		for _, r := range rules {
			t.Row(term.Cell{Text: string(r.Path)}, term.Cell{Text: string(r.Field)}, term.Cell{Text: r.Value}, term.Cell{Text: s.View().Member(r.By).Name})
		}
		return t.Close()
	}
	for len(rules) > 0 {
		n := 1
		for n < len(rules) && at(rules[n]) == at(rules[0]) {
			n++
		}
		if err := emit(a, policyOf(s, at(rules[0]), rules[:n])); err != nil {
			return err
		}
		rules = rules[n:]
	}
	return nil
}

func policyOf(s *tree.State, path tree.Path, rules []policy.Rule) policyJSON {
	p := policy.Of(rules)
	j := policyJSON{
		pathJSON: pathOf(path), Copies: p.Copies, Zones: p.Zones, Availability: p.Availability,
		SetBy: map[policy.Field]string{}, SetOn: map[policy.Field]tree.Path{},
	}
	texts := map[policy.Field]string{}
	for _, r := range rules {
		texts[r.Field], j.SetBy[r.Field], j.SetOn[r.Field] = r.Value, s.View().Member(r.By).Name, r.Path
	}
	j.Within = texts[policy.Within]
	j.Keep = texts[policy.Retention]
	j.Priority = texts[policy.Priority]
	return j
}
