package tree_test

import (
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

func TestAHugeRegisterDoesNotStopTheIndex(t *testing.T) {
	const versions = 24
	homes := groupIn(t, t.TempDir(), "")
	a, b := homes[0], homes[1]
	b.update(func(tx *tree.Txn) {
		for range versions {
			must.Do(tx.Apply(record.Op{Kind: record.Set, Space: record.Tags, Key: "t", Value: make([]byte, record.MaxValue)}))
		}
	})
	a.pull(b)
	a.do("put f text")
	must.Do(a.store.Index().Flush())
	a.restart()
	must.Equal(t, a.show(), "f=text")
	must.Equal(t, len(must.Get(a.state().Folded().Values(record.Tags, "t"))), versions)
}
