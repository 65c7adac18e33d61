package replica

import (
	"context"
	"math"
	"slices"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/policy"
	"example.org/ivy/internal/record"
	"example.org/ivy/internal/storage"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"lukechampine.com/blake3"
)

// DefaultCopies is what the storage nodes keep where no policy gives a number.
const DefaultCopies = 3

func termsOf(p policy.Policy) storage.Terms {
	t := storage.Terms{Copies: uint8(p.Copies), Zones: uint8(p.Zones), Availability: uint32(math.Round(p.Availability * storage.Billion))}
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
	uniform bool          // every path has the root's policy
	logs    storage.Terms // no file is safer than the log that names it
	digest  objects.ID
}

func (v *view) rules(ctx context.Context) (*rules, error) {
	t, err := v.s.Tree(v.Lineage)
	if err != nil {
		return nil, err
	}
	r := &rules{records: record.NewReader(t.Vault().WithFetch(nil)), uniform: true}
	if r.state, err = t.State(ctx); err != nil {
		return nil, err
	} else if r.Set, err = policy.Load(r.state); err != nil {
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
func (r *rules) of(ino tree.Ino) (terms storage.Terms, within time.Duration) {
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
		terms, within = terms.And(termsOf(p)), min(within, p.Within)
	}
	return terms, within
}

// since returns the records up to tips that are not up to base, each log's oldest first.
func (s *Service) since(tips, base refs.Vector) (records []refs.Tip, err error) {
	seen := map[objects.ID]bool{}
	for _, tip := range tips {
		known, first := slices.Clone(base.Of(tip.Log)), len(records)
		for ; tip.Seq > 0 && !seen[tip.Record]; tip, err = tip.Prev(s.store.Get) {
			for i := range known {
				for known[i].Seq > tip.Seq && err == nil {
					known[i], err = known[i].Prev(s.store.Get)
				}
			}
			if err != nil || slices.Contains(known, tip) {
				break
			}
			records, seen[tip.Record] = append(records, tip), true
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
			if slack = min(slack, within/2-max(time.Since(time.Unix(0, rec.Time)), 0)); slack <= 0 {
				return 0
			}
		}
	}
	if slack == math.MaxInt64 {
		return 0
	}
	return slack
}

// wants is the blocks that are to be placed, each after those that it links to.
type wants struct {
	view      *view
	order     []objects.ID
	terms     map[objects.ID]storage.Terms
	structure map[objects.ID]bool
	moved     bool // a file got another path, and so perhaps another policy

	lazy  bool
	prune bool           // what is covered needs no look inside
	vault *objects.Vault // for lists; it may fetch
}

func (v *view) newWants(r *rules) *wants {
	return &wants{
		view: v, terms: map[objects.ID]storage.Terms{}, structure: map[objects.ID]bool{},
		lazy: v.s.Net.Lazy(v.Lineage), vault: r.records.Vault(),
	}
}

func (w *wants) add(id objects.ID, t storage.Terms) {
	old, seen := w.terms[id]
	if w.terms[id] = old.And(t); !seen {
		w.order = append(w.order, id)
	}
}

const unknownLevel = 64

func (w *wants) addContent(id objects.ID, level uint8, t storage.Terms) {
	s := w.view.s
	if old, seen := w.terms[id]; seen && old.Satisfies(t) || id.IsZero() || w.prune && s.Storage.Covered(w.view.View(), id, t) {
		return
	}
	if !w.lazy && s.store.Priority(id) == objects.Lent { // it was held for others before the home joined
		if b, err := s.store.Get(id); err == nil {
			_ = s.store.Put(b) // else it stays lent
		}
	}
	if level > 0 {
		if b, err := w.vault.Block(id); err == nil { // else another holder has to place it
			for _, l := range b.Links() {
				w.addContent(l.ID, level-1, t)
			}
		}
	}
	w.add(id, t)
}

// addRecords leaves out a version that was replaced sooner than its policy's limit
// on lost work.
func (w *wants) addRecords(ctx context.Context, r *rules, records []refs.Tip) error {
	type write struct {
		record.Version
		ino     tree.Ino
		content objects.Content
		time    int64
	}
	var writes []write
	replaced := map[record.Version]int64{}
	for _, tip := range records {
		if err := ctx.Err(); err != nil {
			return err
		}
		roots, err := w.addStructure(tip, r.logs)
		if err != nil {
			return err
		}
		rec, err := r.records.Get(tip.Record)
		if err != nil || r.records.Verify(rec) != nil { // a newer version may know what it means
			for _, id := range roots {
				w.addContent(id, unknownLevel, r.logs)
			}
			continue
		}
		at := record.Version{Record: tip.Record}
		for op, err := range r.records.Ops(rec) {
			if err != nil {
				return err
			}
			w.moved = w.moved || op.Kind == record.Rename || op.Kind == record.Link && op.Link != 0
			if op.Content != nil {
				writes = append(writes, write{at, op.Ino, *op.Content, rec.Time})
				for _, old := range op.Supersedes {
					replaced[old.In(tip.Record)] = rec.Time
				}
			}
			at.Op++
		}
	}
	for _, each := range writes {
		terms, within := r.of(each.ino)
		if at, ok := replaced[each.Version]; !ok || at < each.time || at-each.time >= int64(within) {
			w.addContent(each.content.Block, each.content.Level, terms)
		}
	}
	return ctx.Err()
}

func (w *wants) addStructure(tip refs.Tip, t storage.Terms) (content []objects.ID, err error) {
	ids, content, err := structureOf(tip, w.view.s.store.Get)
	for _, id := range slices.Backward(ids) {
		w.add(id, t)
		w.structure[id] = true
	}
	return content, err
}

// structureOf returns the blocks of one record, and the content that they link to.
// It needs no key.
func structureOf(tip refs.Tip, get refs.Getter) (ids, content []objects.ID, err error) {
	ids = []objects.ID{tip.Record}
	seen := map[objects.ID]bool{}
	for i := 0; i < len(ids); i++ {
		b, err := get(ids[i])
		if err != nil {
			return nil, nil, err
		}
		for j, l := range b.Links() {
			if l.Content {
				content = append(content, l.ID)
			} else if isPrev := i == 0 && j == 0 && tip.Seq > 1; !isPrev && !seen[l.ID] {
				ids, seen[l.ID] = append(ids, l.ID), true
			}
		}
	}
	return ids, content, nil
}

// Blocks returns the chunks and lists of a content. It fetches only lists.
func (s *Service) Blocks(ctx context.Context, t *tree.Tree, c objects.Content) ([]objects.ID, error) {
	var ids []objects.ID
	seen := map[objects.ID]bool{{}: true}
	var walk func(objects.ID, uint8) error
	walk = func(id objects.ID, level uint8) error {
		if seen[id] {
			return nil
		} else if ids, seen[id] = append(ids, id), true; level == 0 {
			return nil
		}
		b, err := t.Vault().Block(id)
		if err != nil {
			return err
		}
		for _, l := range b.Links() {
			if err := walk(l.ID, level-1); err != nil {
				return err
			}
		}
		return ctx.Err()
	}
	err := walk(c.Block, c.Level)
	return ids, err
}
