package gc

import (
	"maps"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// refPruned, a content's block and a record say that the home let that version go.
const refPruned = "pruned/"

// ErrPruned is for a read, or a reuse, of content that was let go.
var ErrPruned error = fault.Missing.Errorf("that version was pruned by `ivy gc`: %w", syscall.ENODATA).
	WithHint("`ivy log PATH` marks the pruned versions; a member who keeps more may still have it")

func prunedRef(block objects.ID, record []byte) string {
	return refPruned + string(block[:]) + string(record)
}

func (c *Collector) marked(name string) bool {
	stored, _ := c.store.Refs(name) // a ref that cannot be read is for a check to report
	return len(stored) > 0
}

// Pruned reports whether the home has let go of the content that a record wrote.
func (c *Collector) Pruned(record objects.ID, content objects.Content) bool {
	return c.marked(prunedRef(content.Block, record[:]))
}

// Gone reports whether id is the top of some content that was let go, and has not
// come back.
func (c *Collector) Gone(id objects.ID) bool {
	return !id.IsZero() && !c.store.Has(id) && c.marked(prunedRef(id, nil))
}

// LetGo is [Collector.Gone], even if the top block has come back: a peer may have
// had that, and not what lies under it.
func (c *Collector) LetGo(id objects.ID) bool { return !id.IsZero() && c.marked(prunedRef(id, nil)) }

func (c *Collector) noteFreed(doomed map[short]bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.Copy(c.freed, doomed)
}

func (c *Collector) wasFreed(id objects.ID) (freed, collected bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.freed[shorten(id)], c.freed != nil
}

// Admit refuses content that a new record cannot name, because some of it was
// freed and fetch cannot bring it back. A collection under way spares what it admits.
func (c *Collector) Admit(content objects.Content, fetch func(...objects.ID) error) error {
	gone := c.Gone(content.Block)
	if _, collected := c.wasFreed(content.Block); !collected && !gone || content.Block.IsZero() {
		return nil
	}
	for level, ids := content.Level, []objects.ID{content.Block}; len(ids) > 0; level-- {
		var lacking, below []objects.ID
		for _, id := range ids {
			if has := c.store.Has(id); !has { // first, so that either it is spared or we see it freed
				if freed, _ := c.wasFreed(id); freed || gone {
					lacking = append(lacking, id)
				}
			}
		}
		if len(lacking) > 0 && fetch(lacking...) != nil {
			return ErrPruned
		}
		seen := map[objects.ID]bool{}
		for _, id := range ids {
			if level == 0 {
				break
			}
			b, _ := c.store.Get(id) // a partial replica need not have it
			for _, l := range b.Links() {
				if !seen[l.ID] {
					seen[l.ID] = true
					below = append(below, l.ID)
				}
			}
		}
		ids = below
	}
	return nil
}
