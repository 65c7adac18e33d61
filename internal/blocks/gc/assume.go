package gc

import (
	"context"
	"encoding/binary"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/tree"
)

// AssumeArrivals takes each record to have arrived when its writer says it was made, so
// that [Collector.Prunable] can apply `within` rules to a store that was just filled. That
// believes members' clocks, so it is only for a store in which nothing is ever freed.
func (c *Collector) AssumeArrivals(ctx context.Context, t *tree.Tree, now time.Time) error {
	s, err := t.State(ctx)
	if err != nil {
		return err
	}
	set, err := policy.Load(s)
	if err != nil {
		return err
	}
	past := history.New(t)
	for _, rule := range set.Rules() {
		within := policy.Of([]policy.Rule{rule}).Keep.Within
		then := now.Add(-within)
		if within <= 0 || then.Unix() < 0 {
			continue
		}
		tips, err := past.When(ctx, s, then.UTC().Format(time.RFC3339Nano), now)
		if err != nil {
			return err
		}
		key := arrivalPrefix(t.Lineage()) + string(binary.BigEndian.AppendUint64(nil, uint64(then.UnixNano())))
		c.store.Index().Apply(kv.Pair{Key: key, Value: codec.Encode(arrival{Time: then.UnixNano(), Tips: tips})})
	}
	return nil
}
