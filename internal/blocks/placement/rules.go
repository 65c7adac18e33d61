package placement

import (
	"context"
	"math"
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"lukechampine.com/blake3"
)

// DefaultCopies is what the storage nodes keep where no policy gives a number.
const DefaultCopies = 3

func termsOf(p policy.Policy) storagenode.Terms {
	t := storagenode.Terms{Copies: uint8(p.Copies), Zones: uint8(p.Zones), Availability: uint32(math.Round(p.Availability * storagenode.Billion))}
	if t.Copies == 0 && t.Availability > 0 {
		t.Copies = 2
	} else if t.Copies == 0 {
		t.Copies = DefaultCopies
	}
	return t
}

// rules is the policies of a view as they bear on its records.
type rules struct {
	*policy.Set
	state   *tree.State
	records *record.Reader
	uniform bool              // every path has the root's policy
	logs    storagenode.Terms // no file is safer than the log that names it
	digest  objects.ID
}

func (v *view) rules(ctx context.Context) (*rules, error) {
	t, err := v.s.Tree(v.Lineage)
	if err != nil {
		return nil, err
	}
	r := &rules{records: record.NewReader(t.Vault().WithFetch(nil)), uniform: true}
	r.state, err = t.State(ctx)
	if err != nil {
		return nil, err
	}
	r.Set, err = policy.Load(r.state)
	if err != nil {
		return nil, err
	}
	var bearing []string
	r.logs = termsOf(r.For("/"))
	for _, rule := range r.Rules() {
		if rule.Field != policy.Retention && rule.Field != policy.Priority {
			r.uniform, r.logs = r.uniform && rule.Path == "/", r.logs.And(termsOf(r.For(rule.Path)))
			bearing = append(bearing, string(rule.Path), string(rule.Field), rule.Value)
		}
	}
	for _, m := range r.state.View().Members {
		if m.Role == refs.Removed { // their manifests no longer count
			bearing = append(bearing, m.Key.String())
		}
	}
	if len(bearing) > 0 {
		r.digest = blake3.Sum256(codec.Encode(bearing))
	}
	return r, nil
}

// of returns the strictest terms of a file's names, or the root's if it has none.
func (r *rules) of(ino tree.Ino) (terms storagenode.Terms, within time.Duration) {
	paths := []tree.Path{"/"}
	if !r.uniform && ino != (tree.Ino{}) {
		entries, _ := r.state.Find(ino) // as if it had none
		for i, e := range entries {
			paths = append(paths[:i], e.Path)
		}
	}
	within = math.MaxInt64
	for _, path := range paths {
		p := r.For(path)
		terms = terms.And(termsOf(p))
		within = min(within, p.Within)
	}
	return terms, within
}

// since returns the records up to tips that are not up to base, each log's oldest first.
func (s *Service) since(tips, base refs.Vector) (records []refs.Tip, err error) {
	seen := map[objects.ID]bool{}
	for _, tip := range tips {
		known, first := slices.Clone(base.Of(tip.Log)), len(records)
		for ; tip.Seq > 0 && !seen[tip.Record]; tip, err = tip.Prev(s.Store.Get) {
			for i := range known {
				for known[i].Seq > tip.Seq && err == nil {
					known[i], err = known[i].Prev(s.Store.Get)
				}
			}
			if err != nil || slices.Contains(known, tip) {
				break
			}
			records = append(records, tip)
			seen[tip.Record] = true
		}
		if err != nil {
			return nil, err
		}
		slices.Reverse(records[first:])
	}
	return records, nil
}

// slack returns how long these records can wait. Half of what the policy allows is
// left for sending them.
func (v *view) slack(ctx context.Context, tips, base refs.Vector) time.Duration {
	r, err := v.rules(ctx)
	if err != nil || !slices.ContainsFunc(r.Rules(), func(rule policy.Rule) bool { return rule.Field == policy.Within }) {
		return 0
	}
	records, _ := v.s.since(tips, base) // the push reports it
	slack := time.Duration(math.MaxInt64)
	for _, tip := range records {
		rec, err := r.records.Get(tip.Record)
		if err != nil {
			return 0
		}
		for op, err := range r.records.Ops(rec) {
			if err != nil || op.Kind == record.Set {
				return 0
			}
			_, within := r.of(op.Ino)
			// What waited before a restart has used up some of its time.
			slack = min(slack, within/2-max(time.Since(time.Unix(0, rec.Time)), 0))
			if slack <= 0 {
				return 0
			}
		}
	}
	if slack == math.MaxInt64 {
		return 0
	}
	return slack
}
