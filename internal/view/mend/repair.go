package mend

import (
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// repair is one record under way. After its first error, all that it does is void.
type repair struct {
	draft   Draft
	local   *fold.State // as it was before, and fetching nothing
	leftOut leftOut
	ops     []record.Op
	placed  map[visit]bool

	cause  refs.Vector // the left-out records that the work at hand had seen
	blamed map[refs.Key]bool
	wanted bool // an operation was called for
	err    error
}

func newRepair(d Draft) *repair {
	local := d.State().Local()
	return &repair{
		draft: d, local: local, placed: map[visit]bool{}, blamed: map[refs.Key]bool{},
		leftOut: leftOut{state: local, hints: map[record.Ino][]hint{}, lacks: map[refs.Tip]refs.Tip{}},
	}
}

func (r *repair) fail(err error) bool {
	if r.err == nil {
		r.err = err
	}
	return r.err != nil
}

func (r *repair) node(ino record.Ino) *fold.Node {
	n, err := r.draft.State().Node(ino)
	if r.fail(err) {
		return &fold.Node{Ino: ino}
	}
	return n
}

// apply adds an operation. One that would name too many versions is left out, so that
// its conflict stays open and the rest is still repaired.
func (r *repair) apply(op record.Op) {
	if r.err != nil || max(len(op.Supersedes), len(op.Saw), len(op.Unreviewed)) > record.MaxVersions {
		return
	}
	r.wanted = true
	if r.fail(r.draft.Apply(op)) {
		return
	}
	r.ops = append(r.ops, op)
	for _, tip := range r.cause {
		r.blamed[tip.Log.Member] = true
	}
}

func keptKey(member refs.Key) string { return "kept/" + member.String() }

// note says, for every member to see, whose cut called for the repair.
func (r *repair) note() {
	for _, member := range slices.SortedFunc(maps.Keys(r.blamed), refs.Key.Compare) {
		old, err := r.draft.State().Values(record.Repairs, keptKey(member))
		r.fail(err)
		r.apply(record.Op{Kind: record.Set, Space: record.Repairs, Key: keptKey(member), Value: []byte{1}, Supersedes: fold.Versions(old)})
	}
}

// Kept returns when work that built on a member's left-out records was last repaired, or
// the zero Time.
func Kept(s *fold.State, member refs.Key) (time.Time, error) {
	values, err := s.Values(record.Repairs, keptKey(member))
	if len(values) == 0 {
		return time.Time{}, err
	}
	return time.Unix(0, values[0].Time), nil
}
