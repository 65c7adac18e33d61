package lock_test

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/tree"
)

func claim(t *testing.T, h *testhome.Member, path string) (*lock.Hold, error) {
	r := lock.Request{What: path, Names: []lock.Name{lock.Paths.Name(path)}, Writers: true, Waive: true}
	return h.Home.Internals().Locks.Acquire(t.Context(), h.Lineage, r)
}

// claimUnasked returns a hold that no peer has heard of.
func claimUnasked(t *testing.T, h *testhome.Member, path string) (hold *lock.Hold) {
	t.Helper()
	must.Eventually(t, "a claim needs no message", func() bool {
		var err error
		hold, err = claim(t, h, path)
		if err != nil {
			return false
		}
		if hold.Asked() > 0 {
			<-hold.Release()
			return false
		}
		return true
	})
	return hold
}

func TestClaimThatAskedNobodyStillExcludes(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	for round := range 6 {
		hold := claimUnasked(t, homes[round%3], "/x")
		if len(hold.Missed) > 0 {
			t.Fatalf("it missed %v", hold.Missed)
		}
		for i := 1; i < 3; i++ {
			if _, err := claim(t, homes[(round+i)%3], "/x"); fault.KindOf(err) != fault.Precondition {
				t.Fatalf("round %d: a rival got %v", round, err)
			}
		}
		<-hold.Release()
	}
}

func TestNoWaiverOverAMachineWithAChangeUnderWay(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 2)
	defer claimUnasked(t, homes[0], "/x").Release()
	for range 3 {
		other, err := claim(t, homes[1], "/y")
		if err != nil {
			t.Fatal(err)
		}
		<-other.Release()
	}
	if _, err := claim(t, homes[1], "/x"); fault.KindOf(err) != fault.Precondition {
		t.Fatalf("both hold it: %v", err)
	}
}

func TestOneOfRacingRunsWinsEachName(t *testing.T) {
	t.Parallel()
	homes := testhome.Share(t, 3)
	create := func(h *testhome.Member, name string) error {
		_, err := h.Write(t.Context(), home.WriteOptions{Claims: []tree.Path{tree.Path("/" + name)}, Visible: true}, func(tx *tree.Txn) error {
			root, _ := tx.Root()
			_, err := tx.Mkdir(tree.New{Dir: root, Name: name, Exclusive: true})
			return err
		})
		return err
	}
	for round := range 60 {
		if err := create(homes[round%3], fmt.Sprint("waived", round)); err != nil {
			t.Fatal(err)
		}
		var won atomic.Int32
		var all sync.WaitGroup
		for _, h := range homes {
			all.Go(func() {
				if err := create(h, fmt.Sprint("d", round)); err == nil {
					won.Add(1)
				} else if !errors.Is(err, syscall.EEXIST) {
					t.Error(err)
				}
			})
		}
		all.Wait()
		if won.Load() != 1 {
			t.Fatalf("round %d has %d winners", round, won.Load())
		}
	}
}
