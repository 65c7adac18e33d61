package sync

import (
	"testing"
)

func TestJoinThenWriteBothWays(t *testing.T) {
	a := newOwner(t, onDisk)
	big, small := a.write(random(1, 12<<20)), a.write([]byte("small"))
	b := newMember(a, onDisk)
	b.expect(big, small)

	note := b.write([]byte("hello"))
	b.publishes(a)
	a.expect(note)
	more := a.write(random(2, 3<<20))
	a.publishes(b)
	b.expect(more)
	if r := b.sync(); len(r.Reached) != 1 || len(r.Failed) != 0 {
		t.Errorf("report is %+v", r)
	}
}
