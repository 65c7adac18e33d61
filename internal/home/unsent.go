package home

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// keySent and a lineage hold, in the index, the records of this member up to which other
// machines were found to have all. If it is lost, they are asked again.
const keySent = "U"

// maxSentBatch is about how many blocks one question about sent records covers.
const maxSentBatch = 4096

// Unsent counts this member's records that would be lost with this machine: no other
// holds both the record and the data that it wrote.
func (v *View) Unsent(ctx context.Context, timeout time.Duration) (int, error) {
	h := v.Home
	status := h.net.Status(v.Lineage)
	if status.Unsent == 0 || h.placement.Placed(ctx, v.Lineage) {
		return 0, nil
	}
	// No full member has confirmed them. A lazy one may have the data all the same, and
	// some records have none.
	s, err := v.Tree.State(ctx)
	if err != nil {
		return 0, err
	}
	var confirmed refs.Vector
	for _, m := range status.Members {
		confirmed = append(confirmed, m.Holds...)
	}
	key := v.Key()
	stored, _ := h.store.Index().Get(keySent + string(key[:]))
	sent, _ := codec.Decode[refs.Vector](stored) // see keySent
	ctx, cancel := context.WithTimeout(ctx, h.Timeout(timeout))
	defer cancel()
	var unsent uint64
	for _, tip := range s.Tips() {
		if tip.Log.Member != h.Key() {
			continue
		}
		from := max(newestOf(sent, tip.Log), tip.Seq-min(tip.Seq, uint64(status.Unsent)))
		for _, r := range h.remotes.All() {
			from = max(from, newestOf(r.Sent(key), tip.Log))
		}
		last, err := v.lastSent(ctx, s, tip.Log, from, newestOf(refs.Sorted(confirmed), tip.Log))
		if err != nil {
			return 0, err
		}
		if last.Seq > from {
			sent = sent.With(refs.Vector{last})
			h.store.Index().Apply(kv.Pair{Key: keySent + string(key[:]), Value: codec.Encode(sent)})
		}
		unsent += tip.Seq - min(tip.Seq, max(from, last.Seq))
	}
	if forked := slices.ContainsFunc(s.Tips(), func(tip refs.Tip) bool { return len(s.Tips().Of(tip.Log)) > 1 }); forked {
		unsent = uint64(status.Unsent) // numbers say nothing of a branch
		for _, r := range h.remotes.All() {
			unsent = min(unsent, uint64(blocks.CountBeyond(r.Sent(key), s.Tips())))
		}
	}
	return int(min(unsent, uint64(status.Unsent))), nil
}

func newestOf(tips refs.Vector, log refs.Log) (seq uint64) {
	for _, tip := range tips.Of(log) {
		seq = max(seq, tip.Seq)
	}
	return seq
}

// writtenBlocks is what the home has of the data that one record wrote.
type writtenBlocks struct {
	record refs.Tip
	blocks []objects.ID
}

// lastSent goes through the records of a log after from and up to confirmed. It returns
// the last one before the first whose data no other machine holds.
func (v *View) lastSent(ctx context.Context, s *tree.State, log refs.Log, from, confirmed uint64) (last refs.Tip, err error) {
	var batch []writtenBlocks
	var ids []objects.ID
	allSent := func() bool {
		var census holders.Census
		if len(ids) > 0 {
			census = v.Home.holders.Others(ctx, v.Lineage, ids, holders.Asking{})
		}
		for _, w := range batch {
			if slices.ContainsFunc(w.blocks, func(id objects.ID) bool { return census.Firmest(id) <= objects.Cache }) {
				return false
			}
			last = w.record
		}
		batch = nil
		ids = nil
		return true
	}
	vault, seen := blocks.Local(v.Tree), blocks.Set{}
	for applied, err := range s.Folded().Records(log, from+1) {
		if err != nil {
			return last, err
		}
		if applied.Seq > confirmed || applied.Skipped {
			break
		}
		contents, err := blocks.WrittenBy(s, applied.Record)
		if err != nil {
			return last, err
		}
		// What is not ordinary here was never this home's alone, or was pruned.
		own := slices.DeleteFunc(blocks.Known(vault, seen, contents...), func(id objects.ID) bool {
			return v.Home.store.Priority(id) != objects.Ordinary
		})
		batch = append(batch, writtenBlocks{applied.Tip, own})
		ids = append(ids, own...)
		if len(ids)+len(batch) >= maxSentBatch && !allSent() {
			return last, nil
		}
	}
	allSent()
	return last, nil
}
