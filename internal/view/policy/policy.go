// Package policy keeps the rules that say how a view's files are replicated and
// retained. Rules are shared values of the view, so every member sees the same.
//
// Each field of a rule is a value of its own. So two members who set different
// fields at once both succeed, and nobody can pass a field off as another's.
package policy

import (
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Policy is what holds for one path. A zero field asks for nothing.
type Policy struct {
	Copies       int
	Zones        int
	Within       time.Duration
	Availability float64
	Keep         Keep
	Transparent  bool
	// KeepBy and PriorityBy set the two fields that can lose data.
	KeepBy, PriorityBy refs.Key
}

// Replicated reports whether p asks for copies, and so can be unmet.
func (p Policy) Replicated() bool {
	return p.Copies > 0 || p.Zones > 0 || p.Availability > 0 || p.Within > 0
}

// Rule is one field, set on one path.
type Rule struct {
	Path  tree.Path
	Field Field
	Value string
	By    refs.Key
}

// Set is the rules of one state.
type Set struct {
	rules  []Rule
	byPath map[tree.Path][]Rule
}

func key(p tree.Path, f Field) string { return string(p) + "\x00" + string(f) }

// SplitKey returns what the shared value with this key is about.
func SplitKey(key string) (tree.Path, Field) {
	name, field, _ := strings.Cut(key, "\x00")
	return tree.Path(name), Field(field)
}

// Load reads the rules of s. It leaves out what this version cannot make sense of.
func Load(s *tree.State) (*Set, error) {
	values, err := s.Folded().AllValues(record.Policies)
	set := &Set{byPath: map[tree.Path][]Rule{}}
	for i, v := range values {
		if i > 0 && values[i-1].Key == v.Key { // the winner came first
			continue
		}
		r := Rule{By: v.Log.Member}
		r.Path, r.Field = SplitKey(v.Key)
		clean, badPath := tree.ParsePath(string(r.Path))
		var badValue error
		r.Value, badValue = r.Field.Clean(string(v.Data))
		if badPath == nil && badValue == nil && clean == r.Path {
			set.rules = append(set.rules, r)
			set.byPath[r.Path] = append(set.byPath[r.Path], r)
		}
	}
	return set, err
}

// Rules returns every rule, sorted by path.
func (s *Set) Rules() []Rule { return s.rules }

// Inherited returns, for each field that has one, the rule nearest above p.
func (s *Set) Inherited(p tree.Path) (rules []Rule) {
	for ; len(s.rules) > 0; p = p.Dir() {
		for _, r := range s.byPath[p] {
			if !slices.ContainsFunc(rules, func(nearer Rule) bool { return nearer.Field == r.Field }) {
				rules = append(rules, r)
			}
		}
		if len(p) <= 1 {
			break
		}
	}
	return rules
}

// For returns the policy in force at p.
func (s *Set) For(p tree.Path) Policy { return Of(s.Inherited(p)) }

// Of returns the policy that rules make up.
func Of(rules []Rule) (p Policy) {
	for _, r := range rules {
		_, _ = r.Field.apply(&p, r.Value, r.By) // Load has checked it
	}
	return p
}

// Put sets one field on p.
func Put(tx *tree.Txn, p tree.Path, f Field, value string) error {
	clean, err := f.Clean(value)
	if err != nil {
		return err
	}
	return tx.Set(record.Policies, key(p, f), []byte(clean))
}

// Remove unsets these fields on p, or all of them.
func Remove(tx *tree.Txn, p tree.Path, fields ...Field) error {
	if len(fields) == 0 {
		fields = Fields
	}
	found := false
	for _, f := range fields {
		values, err := tx.Folded().Values(record.Policies, key(p, f))
		if err == nil && len(values) > 0 {
			found = true
			err = tx.Set(record.Policies, key(p, f), nil)
		}
		if err != nil {
			return err
		}
	}
	if !found {
		return fault.Missing.Errorf("no such policy is set on %s", p).WithHint("`ivy policy ls` shows where they are set")
	}
	return nil
}
