package gc

import (
	"cmp"
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// maxPaths bounds the paths considered for one file. Past it, all of it is kept.
const maxPaths = 64

// rules are the retention rules that count in this home.
type rules struct {
	state   *fold.State
	set     *policy.Set // nil if none counts
	trusted []refs.Key
	// left holds the places from which other members moved things. Otherwise one
	// could move a file under a strict rule, and so destroy its past.
	left  map[tree.Ino][]tree.Slot
	paths map[tree.Ino][]tree.Path
	// touched holds the last change to each retention rule. Otherwise a member could
	// remove a lenient one, and so expose a strict one above it.
	touched map[tree.Path]*fold.Origin
}

func loadRules(s *tree.State, self refs.Key) (r *rules, ignored []string, err error) {
	set, err := policy.Load(s)
	if err != nil {
		return nil, nil, err
	}
	r = &rules{
		state: s.Folded(), trusted: []refs.Key{self, s.View().Owner},
		touched: map[tree.Path]*fold.Origin{}, left: map[tree.Ino][]tree.Slot{}, paths: map[tree.Ino][]tree.Path{record.Root: {"/"}},
	}
	for _, rule := range set.Rules() {
		switch name := s.View().Member(rule.By).Name; {
		case rule.Field != policy.Retention || policy.Of([]policy.Rule{rule}).Keep.All():
		case slices.Contains(r.trusted, rule.By):
			r.set = set
		case !slices.Contains(ignored, name):
			ignored = append(ignored, name)
		}
	}
	return r, ignored, nil
}

func (r *rules) none() bool { return r.set == nil }

func (r *rules) noteMove(by refs.Key, op *record.Op) {
	if !r.none() && !slices.Contains(r.trusted, by) && len(r.left[op.Ino]) <= maxPaths && !slices.Contains(r.left[op.Ino], op.From) {
		r.left[op.Ino] = append(r.left[op.Ino], op.From)
	}
}

func (r *rules) noteRule(by *fold.Origin, key string) {
	if path, field := policy.SplitKey(key); field == policy.Retention && (r.touched[path] == nil || by.Compare(r.touched[path]) > 0) {
		r.touched[path] = by
	}
}

// trusts reports whether the rule for path is as this home or the owner left it.
func (r *rules) trusts(path tree.Path) bool {
	for ; ; path = path.Dir() {
		if by := r.touched[path]; by != nil && !slices.Contains(r.trusted, by.Log.Member) {
			return false
		}
		i := slices.IndexFunc(r.set.Inherited(path), func(rule policy.Rule) bool { return rule.Field == policy.Retention && rule.Path == path })
		if i >= 0 || path == "/" {
			return i >= 0
		}
	}
}

// pathsOf returns where ino is or last was, and then its other paths. It returns
// none if they cannot all be told.
func (r *rules) pathsOf(ino tree.Ino) (paths []tree.Path, err error) {
	if paths, ok := r.paths[ino]; ok {
		return paths, nil
	}
	r.paths[ino] = nil // past moves can lead in a circle
	n, err := r.state.Node(ino)
	if err != nil {
		return nil, err
	}
	slots := append([]tree.Slot{n.LastPlace()}, r.left[ino]...)
	for _, place := range n.Places {
		slots = append(slots, place.At)
	}
	for _, at := range slots {
		if at.Name == "" {
			return nil, nil
		}
		dirs, err := r.pathsOf(at.Dir)
		for _, dir := range dirs {
			if path := dir.Join(at.Name); !slices.Contains(paths, path) {
				paths = append(paths, path)
			}
		}
		if err != nil || len(dirs) == 0 || len(paths) > maxPaths || dirs[0].Depth() > tree.MaxDepth {
			return nil, err
		}
	}
	r.paths[ino] = paths
	return paths, nil
}

// keeps returns the rules that all have to let a version of ino go. If one keeps
// everything, it returns none.
func (r *rules) keeps(ino tree.Ino) (path tree.Path, keeps []policy.Keep, err error) {
	paths, err := r.pathsOf(ino)
	if r.none() && len(paths) > 0 {
		return paths[0], nil, nil
	}
	for _, path := range paths {
		p := r.set.For(path)
		if p.Keep.All() || !slices.Contains(r.trusted, p.KeepBy) || !r.trusts(path) {
			return paths[0], nil, nil
		}
		keeps = append(keeps, p.Keep)
	}
	if len(paths) == 0 {
		return "", nil, err
	}
	return paths[0], keeps, nil
}

// choose marks the versions that the rules keep, and returns the others. They are
// counted by path, since a file that is saved by rename is a new inode each time.
func (p *plan) choose(horizon refs.Vector) (dropped []version, err error) {
	slices.SortFunc(p.versions, func(a, b version) int { return b.Compare(a.Stamp) })
	tallies, since := map[tree.Path]*tally{}, map[time.Duration]refs.Vector{}
	for i, v := range p.versions {
		path, keeps, err := p.rules.keeps(v.ino)
		if err != nil {
			return nil, err
		}
		v.path = path
		p.versions[i] = v
		if tallies[path] == nil {
			tallies[path] = &tally{zone: cmp.Or(p.zone, time.Local)}
		}
		nth, day := tallies[path].count(v, p.sameBytes)
		keep := len(keeps) == 0
		var bounds []refs.Vector
		for _, k := range keeps {
			keep = keep || nth <= k.Last || day > 0 && day <= k.Daily
			if k.Within > 0 {
				if _, known := since[k.Within]; !known {
					since[k.Within], err = p.heldAgo(k.Within)
					if err != nil {
						return nil, err
					}
				}
				bounds = append(bounds, since[k.Within])
			}
		}
		for _, bound := range bounds {
			old, _ := p.state.Folded().Covers(bound, v.Tip) // what cannot be shown to be old stays
			keep = keep || !old
		}
		if !keep {
			old, _ := p.state.Folded().Covers(horizon, v.Tip)
			keep = !old
			p.noteUnruled(v, keep)
		}
		if !keep {
			dropped = append(dropped, v)
		} else if err := p.keep(v.content); err != nil {
			return nil, err
		}
	}
	return dropped, nil
}

func (p *plan) sameBytes(a, b objects.Content) bool {
	return p.state.Folded().SameBytes(p.marker.ctx, a, b)
}

// tally counts the versions of one path, newest first.
type tally struct {
	zone     *time.Location
	newer    version
	versions int
	days     map[string]bool
}

// count returns v's place among the versions and, if it is the last of its day,
// among the days. A write that changed no byte is no new version.
func (t *tally) count(v version, sameBytes func(a, b objects.Content) bool) (nth, day int) {
	if t.versions == 0 || !sameBytes(t.newer.content, v.content) {
		t.versions++
	}
	t.newer = v
	if t.days == nil {
		t.days = map[string]bool{}
	}
	if date := time.Unix(0, v.Time).In(t.zone).Format(time.DateOnly); !t.days[date] {
		t.days[date] = true
		day = len(t.days)
	}
	return t.versions, day
}
