package exchange

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	// forkRun is how many records to ask for while seeking where a log forked.
	forkRun = 256
	// Only a walk down the log tells an old head from a fork. The walk leaves a
	// shortcut every stride records, and yields after readsPerTurn.
	stride       = 32
	readsPerTurn = 1024
)

// follow has the pull go back along a log from tip, until it meets a held record.
func (p *pull) follow(tip refs.Tip) { p.record, p.base = tip, slices.Clone(p.local.held.Of(tip.Log)) }

// descend brings the held tips back to the number of the next record. It reports
// false if the turn ended first.
func (p *pull) descend() bool {
	b := p.local
	for i := range p.base {
		t := &p.base[i]
		for t.Seq > p.record.Seq {
			if t.Seq%stride == 0 {
				if p.mark.Log == t.Log && p.mark.Seq == t.Seq+stride && p.marked == i {
					b.strides[p.mark] = t.Record
				}
				p.mark, p.marked = *t, i
				if below, ok := b.strides[*t]; ok && t.Seq-stride >= p.record.Seq {
					t.Seq -= stride
					t.Record = below
					continue
				}
			}
			if p.source != nil && !p.source.link.spend() {
				return false
			}
			*t, _ = t.Prev(b.e.store.Get) // a chain that cannot be read vouches for nothing
		}
	}
	return true
}

// spend counts a record that is read only to find one's place in a log.
func (k *link) spend() bool {
	k.reads++
	if k.reads > readsPerTurn {
		k.idle = 0
		return false
	}
	return true
}

func (p *pull) takeRecords(blocks pool) {
	for p.record.Seq > 0 && !p.ended {
		if !p.descend() {
			return
		}
		if slices.Contains(p.base, p.record) {
			p.record = refs.Tip{}
			return
		}
		b, arrived := blocks[p.record.Record]
		if !arrived {
			var err error
			if p.waiting {
				return
			}
			b, err = p.local.e.store.Get(p.record.Record)
			if err != nil {
				p.askRecords(err)
				return
			}
			p.promise.Keep(b.ID(), 0)
		}
		prev, err := p.record.Prev(func(objects.ID) (objects.Block, error) { return b, nil })
		if err == nil && b.Kind() != objects.KindRecord {
			err = &objects.MalformedError{ID: b.ID(), Reason: "it is not a record"}
		}
		if err == nil && arrived {
			p.count(b)
			err = p.local.e.store.Put(b)
		}
		p.check(err)
		p.expand(b, int(min(prev.Seq, 1)))
		p.record = prev
		p.waiting = false
		p.news = true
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
