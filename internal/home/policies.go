package home

import (
	"context"
	"fmt"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// maxPolicyPath leaves room in a shared value's key for the name of the field.
const maxPolicyPath = record.MaxKey - 16

// PolicyRequest sets fields of the policy of a path, which need not exist.
type PolicyRequest struct {
	Path   tree.Path
	Values map[policy.Field]string
}

// Clean returns r with its values as they are stored, or says what is wrong with it.
func (r PolicyRequest) Clean() (PolicyRequest, error) {
	if len(r.Path) > maxPolicyPath {
		return r, fault.Usage.Errorf("a path with a policy has at most %d bytes", maxPolicyPath)
	}
	clean := map[policy.Field]string{}
	for _, f := range policy.Fields {
		if text, given := r.Values[f]; given {
			value, err := f.Clean(text)
			if err != nil {
				return r, err
			}
			clean[f] = value
		}
	}
	if len(clean) == 0 {
		return r, fault.Usage.Errorf("the policy asks for nothing").WithHint("add a flag such as --copies 3")
	}
	return PolicyRequest{r.Path, clean}, nil
}

// SetPolicy sets the fields that r gives, and leaves the others.
func (v *View) SetPolicy(ctx context.Context, opts WriteOptions, r PolicyRequest) (Written, error) {
	r, err := r.Clean()
	if err != nil {
		return Written{}, err
	}
	exists := false
	w, err := v.Write(ctx, opts, func(tx *tree.Txn) error {
		_, missing := tx.Lookup(r.Path)
		exists = missing == nil
		set, err := policy.Load(tx.State)
		if err != nil {
			return err
		}
		for _, f := range policy.Fields {
			value, given := r.Values[f]
			if !given || slices.Contains(set.Rules(), policy.Rule{Path: r.Path, Field: f, Value: value, By: v.Home.Key()}) {
				continue
			}
			if err := policy.Put(tx, r.Path, f, value); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && !exists {
		w.Warnings = append(w.Warnings, fmt.Sprintf("there is no %s yet; the policy holds for what is put there", r.Path))
	}
	return w, err
}

// RemovePolicy removes some fields of the policy of a path or, with none given, all.
func (v *View) RemovePolicy(ctx context.Context, opts WriteOptions, p tree.Path, fields ...policy.Field) (Written, error) {
	return v.Write(ctx, opts, func(tx *tree.Txn) error { return policy.Remove(tx, p, fields...) })
}
