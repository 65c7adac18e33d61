package sync

import (
	"bytes"
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func TestJoinThenWriteBothWays(t *testing.T) {
	for _, listen := range []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"} {
		on := func(h *home) { h.options.Listen = []string{listen} }
		a := newOwner(t, onDisk, on)
		big, small := a.write(random(1, 6<<20)), a.write([]byte("small"))
		b := newMember(a, onDisk, on)
		b.expect(big, small)

		note := b.write([]byte("hello"))
		b.publishes(a)
		a.expect(note)
		more := a.write(random(2, 1<<20))
		a.publishes(b)
		b.expect(more)
		if r := b.sync(); len(r.Reached) != 1 || len(r.Failed) != 0 {
			t.Errorf("report is %+v", r)
		}
	}
}

func TestNothingStartsUntilSomethingIsShared(t *testing.T) {
	a := newOwner(t)
	a.write([]byte("x"))
	a.Freshen(t.Context(), a.l)
	a.publishes()
	a.sync()
	must.Succeed(t, a.SetOffline(false))
	if a.net != nil || a.Active() {
		t.Fatal("a home that shares nothing is on the network")
	}
	a.ticket(refs.Writer)
	a.down()
	a.up()
	if a.net == nil || !a.Active() {
		t.Fatal("a home with an open ticket is not")
	}
}

func TestInsertSendsLittle(t *testing.T) {
	a := newOwner(t)
	data := random(1, 24<<20)
	a.write(data)
	b := newMember(a)
	_, before := b.Traffic()
	edited := a.write(slices.Insert(data, 9<<20, random(2, 100)...))
	a.publishes(b)
	b.expect(edited)
	if _, after := b.Traffic(); after-before > 1<<20 {
		t.Errorf("%d bytes moved", after-before)
	}
}

func TestMembersFindEachOtherAndRelay(t *testing.T) {
	a := newOwner(t)
	b, c := newMember(a), newMember(a)
	must.Eventually(t, "b and c meet", func() bool { return b.sees(c) && c.sees(b) })
	a.down()
	f := b.write([]byte("without the owner"))
	b.publishes(c)
	b.down()
	a.up()
	a.Freshen(t.Context(), a.l)
	a.expect(f)

	must.Succeed(t, a.RemovePeer(b.id.String()))
	b.up()
	g := b.write(random(1, 1<<20))
	must.Eventually(t, "c passes it on", func() bool { return a.holds(g.tip) })
	a.expect(g)
	if a.sees(b) || len(a.Peers()) != 1 {
		t.Errorf("a removed peer is back: %+v", a.Peers())
	}
	must.Succeed(t, a.AddPeer(t.Context(), must.Get(b.Addrs())[0]))
	must.Eventually(t, "a and b meet again", func() bool { return a.sees(b) })
}

func TestRestartKeepsTheAddressAndAChangeIsLearnt(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	addrs := must.Get(a.Addrs())
	a.down()
	b.down()
	f := b.write([]byte("while both were off"))
	a.up()
	if got := must.Get(a.Addrs()); !slices.Equal(got, addrs) {
		t.Fatalf("addresses were %v, and are %v", addrs, got)
	}
	b.options.Listen = []string{"/ip4/127.0.0.1/udp/0/quic-v1"}
	b.up()
	b.publishes(a)
	a.expect(f)

	// Now only the address that a has learnt can bring them together.
	a.down()
	a.options.Listen = b.options.Listen
	a.up()
	g := a.write([]byte("from a new address"))
	a.sync()
	b.expect(g)
}

func TestOfflineLastsAndUnsentIsCounted(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	b.write([]byte("sent"))
	b.publishes(a)
	must.Succeed(t, b.SetOffline(true))
	b.down()
	b.up()
	mine, theirs := []file{b.write([]byte("1")), b.write([]byte("2"))}, a.write([]byte("3"))
	_, err := b.Sync(t.Context(), SyncOptions{})
	expectKind(t, err, fault.Unreachable, "offline")
	_, err = a.Sync(t.Context(), SyncOptions{})
	expectKind(t, err, fault.Unreachable, "no peer could be reached")
	if d := b.Publish(t.Context(), b.l); len(d.Missed) != 1 || !b.Offline() {
		t.Errorf("delivery is %+v", d)
	}
	if st := b.Status(b.l); st.Unsent != 2 || st.Members[0].Behind != 2 || st.Members[0].Connected || st.Members[0].LastSeen.IsZero() {
		t.Errorf("status is %+v", st)
	}
	must.Succeed(t, b.SetOffline(false))
	a.expect(mine...)
	b.expect(theirs)
	if st := b.Status(b.l); st.Unsent != 0 || st.Members[0].Behind != 0 || !st.Members[0].Connected {
		t.Errorf("status is %+v", st)
	}
}

func TestSyncCarriesNewsBetweenPeersThatDoNotMeet(t *testing.T) {
	a := newOwner(t)
	b, c := newMember(a), newMember(a)
	must.Eventually(t, "b and c meet", func() bool { return b.sees(c) })
	must.Succeed(t, b.RemovePeer(c.id.String()))
	a.down()
	f, g := b.write(random(1, 1<<20)), c.write(random(2, 1<<20))
	a.up()
	a.sync()
	for _, h := range []*home{a, b, c} {
		h.expect(f, g)
	}
}

func copyStore(from *objects.Store) *objects.Store {
	to := objects.NewMemoryStore()
	for id, err := range from.IDs() {
		must.Get(0, to.Put(must.Get(from.Get(must.Get(id, err)))))
	}
	must.Get(0, to.SetRefs(must.Get(from.Refs(""))...))
	return to
}

func TestRestoredHomeTakesItsRecordsBack(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	backup := copyStore(a.store)
	f := a.write(random(1, 300<<10))
	a.publishes(b)
	a.down()
	a.store = backup
	a.up()
	a.Freshen(t.Context(), a.l)
	a.expect(f)
}

func TestCopiedHomeGetsItsOwnKeyAndForks(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	b.down()
	twin := newHome(t, func(h *home) {
		h.options.Identity, h.store, h.l = b.options.Identity, copyStore(b.store), b.l
		must.Succeed(t, os.CopyFS(h.options.Dir, os.DirFS(b.options.Dir)))
	})
	f := b.write([]byte("here"))
	twin.down()
	g := twin.write([]byte("there"))
	twin.up()
	b.up()
	if twin.id == b.id {
		t.Fatal("both machines have one key")
	}
	twin.sync()
	b.sync()
	for _, h := range []*home{a, b, twin} {
		h.expect(f, g)
	}
}

func TestDamagedStateFallsBackOnItsCopy(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	b.down()
	path, id := filepath.Join(b.options.Dir, stateFiles[0]), b.id
	data := must.Get(os.ReadFile(path))
	data[len(data)/2] ^= 1
	must.Succeed(t, os.WriteFile(path, data, 0o600))
	b.up()
	if b.id != id || len(b.sync().Reached) != 1 {
		t.Error("the node lost its key or its peer")
	}
}

// cutAfter passes one connection on to addr, and ends it after size bytes back.
func cutAfter(t *testing.T, addr ma.Multiaddr, size int64) (ma.Multiaddr, *sync.WaitGroup) {
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { listener.Close() })
	var cut sync.WaitGroup
	cut.Go(func() {
		client, err := listener.Accept()
		listener.Close()
		if err != nil {
			return
		}
		defer client.Close()
		server := must.Get(manet.Dial(addr))
		defer server.Close()
		go func() { _, _ = io.Copy(server, client) }()
		if _, err := io.CopyN(client, server, size); err != nil {
			t.Errorf("the connection ended by itself: %v", err)
		}
	})
	return must.Get(manet.FromNetAddr(listener.Addr())), &cut
}

func TestBrokenJoinResumes(t *testing.T) {
	const size = 24 << 20
	a, b := newOwner(t), newHome(t)
	f := a.write(random(1, size))
	ticket := a.ticket(refs.Writer)
	proxy, cut := cutAfter(t, ma.Cast(ticket.body.Addrs[0]), size*3/4)
	ticket.body.Addrs = [][]byte{proxy.Bytes()}
	var done, total int64
	b.l = must.Get(b.Join(t.Context(), ticket, JoinOptions{Progress: func(d, t int64) { done, total = d, t }})).Lineage
	cut.Wait()
	b.expect(f)
	if _, received := b.Traffic(); received > size+2<<20 || done < size || done != total {
		t.Errorf("received %d bytes for %d; progress ended at %d of %d", received, size, done, total)
	}
}

func TestLazyReplicaFetchesOnDemand(t *testing.T) {
	a := newOwner(t)
	f := a.write(random(1, 4<<20))
	b := newHome(t).joins(a, refs.Writer, JoinOptions{Lazy: true})
	b.down()
	b.up()
	g := a.write([]byte("small"))
	a.sync()
	if !b.Lazy(b.l) || !b.holds(g.tip) || b.store.Has(f.Block) || b.store.Has(g.Block) {
		t.Fatal("the replica is not lazy")
	}
	vault := b.vault(b.l).WithFetch(func(id objects.ID) error { return b.Fetch(t.Context(), b.l, id) })
	got := make([]byte, 10)
	must.Get(vault.ReadAt(f.Content, got, 3<<20))
	if _, received := b.Traffic(); !bytes.Equal(got, f.data[3<<20:][:10]) || received > 2<<20 {
		t.Errorf("read %x, moving %d bytes", got, received)
	}
	expectKind(t, b.Fetch(t.Context(), nil, objects.ID{1}, g.Block), fault.Unreachable, "block 01")
	b.expect(g)
	a.down()
	_, err := vault.ReadAt(f.Content, got, 0)
	expectKind(t, err, fault.Unreachable, "no member")
	if !strings.HasSuffix(fault.HintOf(err), "online: a") {
		t.Errorf("the hint is %q", fault.HintOf(err))
	}
}

func TestFetchHealsADamagedBlock(t *testing.T) {
	a, dir := newOwner(t), t.TempDir()
	f := a.write(random(1, 1000))
	b := newMember(a, func(h *home) {
		h.store = must.Get(objects.Open(dir, objects.Options{}))
		t.Cleanup(func() { must.Succeed(t, h.store.Close()) })
	})
	block := must.Get(b.store.Get(f.Block)).Bytes()
	for _, path := range must.Get(filepath.Glob(filepath.Join(dir, "segments", "*"))) {
		if at := bytes.Index(must.Get(os.ReadFile(path)), block); at >= 0 {
			segment := must.Get(os.OpenFile(path, os.O_WRONLY, 0))
			must.Get(segment.WriteAt([]byte{^block[500]}, int64(at+500)))
			must.Succeed(t, segment.Close())
		}
	}
	if b.reads(f) {
		t.Fatal("the damage went unseen")
	}
	must.Succeed(t, b.Fetch(t.Context(), b.l, f.Block))
	b.expect(f)
}

func TestCallsReachMembersOnly(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	var written file
	a.Handle("echo", func(_ context.Context, l *refs.Lineage, from refs.Key, req []byte) ([]byte, error) {
		if len(req) == 0 {
			return nil, fault.Precondition.Errorf("locked\x1b[2J").WithHint("wait")
		}
		written = a.writeIn(l, random(1, 1<<20))
		return append(req, from[:]...), nil
	})
	owner := b.Connected(b.l)[0]
	if got := must.Get(b.Call(t.Context(), b.l, owner, "echo", []byte("x"))); string(got) != "x"+string(b.self[:]) {
		t.Errorf("got %q", got)
	}
	must.Succeed(t, b.CatchUp(t.Context(), b.l, owner))
	b.expect(written)
	_, err := b.Call(t.Context(), b.l, owner, "echo", nil)
	expectKind(t, err, fault.Precondition, "locked?[2J")
	_, err = b.Call(t.Context(), b.l, owner, "other", nil)
	expectKind(t, err, fault.Missing, "does not know")
	_, err = b.Call(t.Context(), b.l, owner, "echo", make([]byte, maxCallSize+1))
	expectKind(t, err, fault.Usage, "limit")

	m := dialAs(a, refs.NewIdentity())
	m.send(frame{Call: &call{ID: 1, Lineage: a.l.ID(), Name: "echo", Body: []byte("x")}})
	expectKind(t, m.until(func(f frame) bool { return f.Reply != nil }).Reply.Problem.err(), fault.Denied, "no member")
}

func TestBadAddressesAreRefused(t *testing.T) {
	a := newOwner(t)
	for _, addr := range []string{"", "localhost:4001", "/ip4/127.0.0.1", "/ip4/127.0.0.1/udp/1", "/ip4/127.0.0.1/tcp/1/ws", "/dns4/localhost/tcp/1"} {
		expectKind(t, CheckListen([]string{addr}), fault.Usage, "not an address")
		expectKind(t, a.AddPeer(t.Context(), addr), fault.Usage, "not the address")
	}
	own := must.Get(a.Addrs())[0]
	expectKind(t, a.AddPeer(t.Context(), " '"+own+"'\r\n"), fault.Usage, "own address")
	expectKind(t, a.RemovePeer(own), fault.Missing, "not a peer")
	expectKind(t, a.RemovePeer("b"), fault.Usage, "neither")

	b := newHome(t, func(h *home) { h.options.Listen = []string{own[:strings.Index(own, "/p2p")]} })
	_, err := b.Addrs()
	expectKind(t, err, fault.Failure, "cannot listen")
	b.joins(a, refs.Writer, JoinOptions{}) // it can still dial
}
