package sync

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

func TestRingsHaveThreeLinksAMachineAndNoWeakPoint(t *testing.T) {
	for _, size := range []int{17, 32, 51, 200} {
		var all []*machine
		for i := range size {
			all = append(all, &machine{linkPlan: linkPlan{positions: ringPositions(peer.ID(fmt.Sprint(size, i)))}})
		}
		links, count := map[*machine][]*machine{}, 0
		for i, m := range all {
			for _, ring := range successors(m, slices.Concat(all[:i], all[i+1:])) {
				links[m], links[ring[0]], count = append(links[m], ring[0]), append(links[ring[0]], m), count+1
			}
		}
		if count != size+size/2 || slices.ContainsFunc(all, func(m *machine) bool { return len(links[m]) > 4 }) {
			t.Errorf("%d machines have %d links, or one has more than 4", size, count)
		}
		for i, gone := range all {
			start := all[(i+1)%size]
			hops, queue := map[*machine]int{gone: 0, start: 0}, []*machine{start}
			for ; len(queue) > 0; queue = queue[1:] {
				for _, next := range links[queue[0]] {
					if _, seen := hops[next]; !seen {
						hops[next] = hops[queue[0]] + 1
						queue = append(queue, next)
					}
				}
			}
			if len(hops) != size {
				t.Fatalf("without one of %d machines, a change reaches %d", size, len(hops)-1)
			}
		}
	}
}

// largeView returns the members of a view that counts as large, in the order of its
// first ring, once they have dropped their other links.
func largeView(t *testing.T, size int, lazy func(place int) bool) []*home {
	var all []*home
	for range size {
		h := newHome(t)
		h.mu.Lock()
		h.mesh = 2
		h.mu.Unlock()
		all = append(all, h)
	}
	slices.SortFunc(all, func(a, b *home) int { return slices.Compare(ringPositions(a.id)[0][:], ringPositions(b.id)[0][:]) })
	all[0].l = all[0].create("main")
	for i, h := range all[1:] {
		h.joins(all[0], refs.Writer, JoinOptions{Lazy: lazy(i + 1)})
	}
	must.Eventually(t, "the rings form", func() bool {
		for i, h := range all {
			if h.l.View().ID != all[0].l.View().ID || len(h.Peers()) < size-1 || !h.sees(all[(i+1)%size]) || len(h.Connected(h.l)) > 6 || h.willHangUp() {
				return false
			}
		}
		return true
	})
	return all
}

// willHangUp reports whether h has dialed a machine that is not its successor.
func (h *home) willHangUp() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.planLinks()
	return len(h.selected(func(m *machine) bool { return m.notNeighbour && m.session != nil && m.session.outbound })) > 0
}

func TestRingClosesOverMembersThatLeave(t *testing.T) {
	all := largeView(t, 9, func(int) bool { return false })
	a := all[0]
	var far Peer
	must.Eventually(t, "a member is no neighbour", func() bool {
		at := slices.IndexFunc(a.Peers(), func(p Peer) bool { return !p.Connected })
		far = a.Peers()[max(at, 0)]
		return at >= 0 && slices.ContainsFunc(a.Status(a.l).Members, func(m MemberStatus) bool { return m.Indirect })
	})
	for _, h := range all {
		h.Handle("echo", func(_ context.Context, _ *refs.Lineage, _ refs.Key, req []byte) ([]byte, error) { return req, nil })
	}
	if got, err := a.Call(t.Context(), a.l, far, "echo", []byte("x")); string(got) != "x" {
		t.Errorf("a call to it: %q, %v", got, err)
	}

	f := a.write(random(1, 300<<10))
	a.Publish(t.Context(), a.l)
	all[1].expect(f)
	all[8].expect(f)
	for i, h := range all {
		if i%4 != 0 {
			h.down()
		}
	}
	g := a.write([]byte("to those who are left"))
	must.Eventually(t, "it reaches them", func() bool { return all[4].holds(g.tip) && all[8].holds(g.tip) })
}

func TestContentPassesLazyNeighbours(t *testing.T) {
	all := largeView(t, 6, func(place int) bool { return place%3 != 0 })
	f := all[0].write(random(1, 1<<20))
	must.Eventually(t, "the other full replica has it", func() bool { return all[3].holds(f.tip) && all[3].reads(f) })
}

func TestSilentNeighbourIsGivenUpOnAndTakenBack(t *testing.T) {
	a := newOwner(t, inHaste)
	a.mu.Lock()
	a.mesh = 1
	a.mu.Unlock()
	m := impostor(a, newMember(a))
	_, err := a.Call(t.Context(), a.l, Peer{ID: m.host.ID().String()}, "echo", nil)
	expectKind(t, err, fault.Unreachable, "no answer")
	a.Freshen(t.Context(), a.l)
	must.Eventually(t, "it counts as connected again", func() bool {
		m.send(frame{Pong: m.until(func(f frame) bool { return f.Ping > 0 }).Ping})
		a.mu.Lock()
		defer a.mu.Unlock()
		return !a.machines[m.host.ID()].tried && a.machines[m.host.ID()].connected()
	})
}
