package exchange

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// forkRun is how many records to ask for while seeking where a log forked.
const forkRun = 256

// follow has the pull go back along a log from tip, until it meets a held record.
func (p *pull) follow(tip refs.Tip) { p.record, p.base = tip, slices.Clone(p.book.held.Of(tip.Log)) }

// reached reports whether the next record lies under a head that the home holds.
func (p *pull) reached() bool {
	for i, t := range p.base {
		for t.Seq > p.record.Seq {
			t, _ = t.Prev(p.book.e.store.Get) // a chain that cannot be read vouches for nothing
		}
		p.base[i] = t
	}
	return slices.Contains(p.base, p.record)
}

func (p *pull) takeRecords(blocks pool) {
	for p.record.Seq > 0 && !p.ended {
		if p.reached() {
			p.record = refs.Tip{}
			return
		}
		b, arrived := blocks[p.record.Record]
		if !arrived {
			var err error
			if p.waiting {
				return
			} else if b, err = p.book.e.store.Get(p.record.Record); err != nil {
				p.askRecords(err)
				return
			}
		}
		prev, err := p.record.Prev(func(objects.ID) (objects.Block, error) { return b, nil })
		if err == nil && b.Kind() != objects.KindRecord {
			err = &objects.MalformedError{ID: b.ID(), Reason: "it is not a record"}
		}
		if err == nil && arrived {
			p.count(b)
			err = p.book.e.store.Put(b)
		}
		p.check(err)
		p.expand(b, int(min(prev.Seq, 1)))
		p.record, p.waiting = prev, false
	}
}

func (p *pull) askRecords(why error) {
	if p.source == nil || !objects.IsLost(why) {
		p.end(why)
		return
	}
	count := p.record.Seq - newest(p.base)
	if count == 0 {
		count = min(forkRun, p.record.Seq)
	}
	p.waiting = true
	p.source.next.Runs = append(p.source.next.Runs, Run{From: p.record.Record, Count: count})
}
