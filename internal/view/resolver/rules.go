package resolver

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/tree"
)

// The families of settings, which a pattern completes.
const (
	onRequest = "resolver."
	onArrival = "autoresolver."
)

// Settings returns those that register resolvers.
func Settings() []config.Setting {
	return []config.Setting{
		{Name: onRequest, Help: "what `ivy resolve` runs for the paths that match the rest of the name: merge, union or a command", Check: Check},
		{Name: onArrival, Help: "a resolver that also runs by itself, as conflicts arrive", Check: Check},
	}
}

// Rule gives the paths that match a pattern a resolver.
type Rule struct {
	Pattern, Resolver string
	Auto              bool
	matcher           *ignore.Rules
}

// Rules has the longest pattern first.
type Rules []Rule

// Registered returns the rules in a home's settings.
func Registered(cfg *config.Config) (rules Rules) {
	for _, family := range []string{onRequest, onArrival} {
		for pattern, resolver := range cfg.Family(family) {
			rules = append(rules, Rule{pattern, resolver, family == onArrival, (*ignore.Rules)(nil).With("", []byte(pattern))})
		}
	}
	slices.SortStableFunc(rules, func(a, b Rule) int {
		return cmp.Or(cmp.Compare(len(b.Pattern), len(a.Pattern)), cmp.Compare(a.Pattern, b.Pattern))
	})
	return rules
}

// For returns the first rule that matches the file at p.
func (rules Rules) For(p tree.Path) (Rule, bool) {
	for _, rule := range rules {
		if p != "/" && rule.matcher.MatchPath(string(p[1:]), false) {
			return rule, true
		}
	}
	return Rule{}, false
}
