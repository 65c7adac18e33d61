package lock_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

var (
	plain  = lock.Request{}
	shared = lock.Request{Shared: true}
	quorum = lock.Request{Quorum: true}
)

func try(t *testing.T, h *testhome.Member, r lock.Request, wait time.Duration) (*lock.Hold, error) {
	r.What, r.Names, r.Wait = "/x", []lock.Name{lock.Locks.Name("/x")}, wait
	return h.Home.Internals().Locks.Acquire(t.Context(), h.Lineage, r)
}

func take(t *testing.T, h *testhome.Member, r lock.Request) *lock.Hold {
	t.Helper()
	hold, err := try(t, h, r, time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(hold.Abandon)
	return hold
}

func refused(t *testing.T, h *testhome.Member, r lock.Request, wait time.Duration, want fault.Kind) {
	t.Helper()
	if _, err := try(t, h, r, wait); err == nil || fault.KindOf(err) != want {
		t.Fatalf("got %v, want an error of kind %d", err, want)
	}
}

func mkdir(t *testing.T, h *testhome.Member, p tree.Path, async bool) (home.Written, error) {
	return h.Write(t.Context(), home.WriteOptions{Claims: []tree.Path{p}, Async: async}, func(tx *tree.Txn) error {
		dir, err := tx.Follow(p.Dir())
		if err == nil {
			_, err = tx.Mkdir(tree.New{Dir: dir, Name: p.Name(), Exclusive: true})
		}
		return err
	})
}

func TestOneOfRacingCreatesWinsByWhateverPath(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	if _, err := homes[0].Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		root, _ := tx.Root()
		_, err := tx.Symlink(tree.New{Dir: root, Name: "link"}, ".")
		return err
	}); err != nil {
		t.Fatal(err)
	}
	for round := range 40 {
		var won atomic.Int32
		var all sync.WaitGroup
		for i := range 6 {
			all.Go(func() {
				p := tree.Path(fmt.Sprintf("%s/d%d", strings.Repeat("/link", i%3), round))
				if w, err := mkdir(t, homes[i%3], p, false); err == nil && len(w.Warnings) == 0 {
					won.Add(1)
				} else if !errors.Is(err, syscall.EEXIST) {
					t.Errorf("%s: %v %v", p, err, w.Warnings)
				}
			})
		}
		all.Wait()
		if won.Load() != 1 {
			t.Fatalf("round %d has %d winners", round, won.Load())
		}
	}
}

func TestClaimSeesWhatWasWrittenWithoutWaiting(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 2)
	for round := range 30 {
		p := tree.Path(fmt.Sprint("/d", round))
		if _, err := mkdir(t, homes[0], p, true); err != nil {
			t.Fatal(err)
		}
		if _, err := mkdir(t, homes[1], p, false); !errors.Is(err, syscall.EEXIST) {
			t.Fatalf("%s was made twice: %v", p, err)
		}
	}
}

func TestCreatesApartWarnAndConflict(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 2)
	homes[1].Leave()
	must.Eventually(t, "a sees that b has left", func() bool { return !homes[0].Connected(t.Context()) })
	if w, err := mkdir(t, homes[0], "/d", false); err != nil || len(w.Warnings) != 1 || !strings.Contains(w.Warnings[0], "could not reach b") {
		t.Fatalf("%v, %v", w.Warnings, err)
	}
	if w, err := mkdir(t, homes[1], "/d", true); err != nil || len(w.Warnings) != 0 {
		t.Fatalf("%v, %v", w.Warnings, err)
	}
	testhome.Meet(homes...)
	s, _ := homes[0].Read(t.Context())
	if e, err := s.Lookup("/d"); err != nil || !e.Conflict {
		t.Errorf("no conflict: %v", err)
	}
}

func TestReadersShareAndDoNotStarveAWriter(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	first, second := take(t, homes[0], shared), take(t, homes[1], shared)
	refused(t, homes[0], plain, 0, fault.Precondition)
	waiting, done := make(chan struct{}), make(chan error)
	go func() {
		hold, err := try(t, homes[2], lock.Request{Waiting: func(refs.Member) { close(waiting) }}, time.Minute)
		if err == nil {
			<-hold.Release()
		}
		done <- err
	}()
	<-waiting
	// A reader may tie with the writer's ticket once, and no more.
	if hold, err := try(t, homes[0], shared, 0); err == nil {
		hold.Release()
	}
	refused(t, homes[0], shared, 50*time.Millisecond, fault.Precondition)
	first.Release()
	second.Release()
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	take(t, homes[0], shared)
}

func TestLockLastsWhileRenewedAndLapsesAfter(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	hold := take(t, homes[0], plain)
	refused(t, homes[1], plain, lock.TestLapse*3/2, fault.Precondition)
	hold.Abandon()
	homes[0].Stop()
	if missed := take(t, homes[1], plain).Missed; home.Names(missed) != "a" {
		t.Errorf("missed %v", missed)
	}
}

func TestHoldersWhoMeetAreTold(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 2)
	homes[1].Leave()
	hold := take(t, homes[0], plain)
	take(t, homes[1], plain)
	testhome.Meet(homes...)
	must.Eventually(t, "a hears of b", func() bool { return home.Names(hold.Rivals()) == "b" })
}

func TestMinorityLosesBeforeTheMajorityGains(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	hold := take(t, homes[0], quorum)
	homes[0].Leave()
	next := take(t, homes[1], quorum)
	if _, err := hold.Left(); fault.KindOf(err) != fault.Unreachable {
		t.Fatalf("both sides hold it: %v", err)
	}
	refused(t, homes[0], quorum, time.Minute, fault.Unreachable)
	next.Release()
	testhome.Meet(homes...)
	if _, err := hold.Left(); err == nil {
		t.Error("a lost hold came back")
	}
}

func TestVoteOutlivesARestart(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	a, b, c := homes[0], homes[1], homes[2]
	c.Leave()
	hold := take(t, a, quorum)
	a.Leave()
	b.Restart()
	testhome.Meet(b, c)
	take(t, c, quorum)
	if _, err := hold.Left(); err == nil {
		t.Fatal("b voted for c while a counted on it")
	}
}

func TestMemberWithTwoMachinesVotesOnOneSideAtMost(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	a, b, c := homes[0], homes[1], homes[2]
	second := a.Invite(b.Home.Internals().Identity, "b", refs.Writer)
	testhome.Meet(a, b, c, second)
	c.Leave()
	<-take(t, a, quorum).Release()
	second.Leave()
	refused(t, a, quorum, 0, fault.Unreachable)
}

func TestReadOnlyMemberOnlyShares(t *testing.T) {
	t.Parallel()
	a := testhome.Share(t, 1)[0]
	reader := a.Invite(refs.NewIdentity(), "r", refs.Reader)
	refused(t, reader, plain, 0, fault.Denied)
	take(t, reader, shared)
	refused(t, a, plain, 0, fault.Precondition)
	reader.Leave()
	must.Eventually(t, "a sees that the reader has left", func() bool { return !a.Connected(t.Context()) })
	if w, err := mkdir(t, a, "/d", false); err != nil || len(w.Warnings) > 0 {
		t.Errorf("%v, %v", w.Warnings, err)
	}
}

// BenchmarkMkdir shows what a claim adds to a write with two other members connected.
func BenchmarkMkdir(b *testing.B) {
	a, n := testhome.Share(b, 3)[0], 0
	for claims, name := range []string{"plain", "claimed"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				n++
				p := tree.Path(fmt.Sprint("/d", n))
				_, err := a.Write(b.Context(), home.WriteOptions{Claims: []tree.Path{p}[:claims]}, func(tx *tree.Txn) error {
					_, err := tx.MkdirAll(p)
					return err
				})
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
