package resolver

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/tree"
)

// Rule gives the paths that match a pattern a resolver.
type Rule struct {
	Pattern, Resolver string
	Auto              bool
	matcher           *ignore.Rules
}

// Rules has the longest pattern first.
type Rules []Rule

// NewRules takes resolvers by pattern: those that run on request, and those that also
// run as conflicts arrive.
func NewRules(onRequest, onArrival map[string]string) (rules Rules) {
	add := func(resolvers map[string]string, auto bool) {
		for pattern, resolver := range resolvers {
			rules = append(rules, Rule{pattern, resolver, auto, (*ignore.Rules)(nil).With("", []byte(pattern))})
		}
	}
	add(onRequest, false)
	add(onArrival, true)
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

// OnArrival returns the rule that runs by itself for the file at p. A longer pattern that
// runs on request keeps it from running, and the same pattern does not.
func (rules Rules) OnArrival(p tree.Path) (Rule, bool) {
	first, ok := rules.For(p)
	i := slices.IndexFunc(rules, func(r Rule) bool { return r.Auto && r.Pattern == first.Pattern })
	if !ok || i < 0 {
		return Rule{}, false
	}
	return rules[i], true
}
