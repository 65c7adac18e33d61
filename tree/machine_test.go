package tree_test

import (
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func TestEachMachineHasItsOwnLog(t *testing.T) {
	a := testview.New(1)[0]
	id := refs.IdentityFrom(refs.Seed{1})
	random := rand.NewChaCha8([32]byte{9})
	write := func(machine tree.Machine) refs.Log {
		a.Tree = must.Get(tree.Open(tree.Options{
			Identity: id, Store: a.Vault().Store(), Lineage: a.Lineage(), Now: time.Now, Rand: random, Machine: machine,
		}))
		return a.Do("put f " + strconv.FormatUint(random.Uint64(), 10)).Log
	}
	must.Equal(t, write(tree.Machine{}).Kind(), refs.MainLog)
	second := write(tree.Machine{1})
	must.Equal(t, second.Kind(), refs.BranchLog)
	must.Equal(t, write(tree.Machine{1}), second)
	for i := range refs.MaxLogs {
		write(tree.Machine{2, byte(i)})
	}
	must.Equal(t, len(a.Now().Tips()), 192)
}
