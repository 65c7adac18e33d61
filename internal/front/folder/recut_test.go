package folder

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// writeInView stores text in /log as a command would, by one of a transaction's methods.
func (m *member) writeInView(text string, how func(*tree.Txn, tree.Entry, objects.Content, tree.Attrs) (tree.Entry, error)) {
	w := m.Tree.Vault().NewWriter(m.t.Context())
	must.Get(w.Write([]byte(text)))
	c := must.Get(w.Close())
	must.Get(m.Write(m.t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		_, err := how(tx, must.Get(tx.Lookup("/log")), c, tree.Attrs{})
		return err
	}))
}

func (m *member) logVersion() string { return must.Get(m.state().Lookup("/log")).Version() }

func TestTheSameBytesCutDifferentlyAreNoChange(t *testing.T) {
	a, b := twoMembers(t)
	text, onB := strings.Repeat("line,", 2000), filepath.Join(b.dir, "log")
	a.do("put log " + text)
	syncAll(a, b)
	a.writeInView("more,", (*tree.Txn).Append)
	text += "more,"
	expect("log="+text, "", a, b)

	version := a.logVersion()
	must.Succeed(t, os.Chtimes(onB, time.Time{}, time.Unix(1e9, 0)))
	expect("log="+text, "", a, b)
	must.Equal(t, a.logVersion(), version)

	before := must.Get(os.Stat(onB))
	a.writeInView(text, (*tree.Txn).Write)
	expect("log="+text, "", a, b)
	must.Equal(t, os.SameFile(before, must.Get(os.Stat(onB))), true)
}

func TestAppendsToAFileInSmallPiecesMerge(t *testing.T) {
	a, b := twoMembers(t)
	text := strings.Repeat("line,", 2000)
	a.do("put log " + text)
	syncAll(a, b)
	add := func(m *member, line string) {
		f := must.Get(os.OpenFile(filepath.Join(m.dir, "log"), os.O_WRONLY|os.O_APPEND, 0))
		must.Get(f.WriteString(line))
		must.Succeed(t, f.Close())
		must.Succeed(t, m.set.Sync(t.Context(), true))
	}
	for range 2 {
		b.Leave()
		add(a, "a1,")
		add(a, "a2,")
		add(b, "b1,")
		testhome.Meet(a.Member, b.Member)
		syncAll(a, b)
		got := a.files()
		added, _ := strings.CutPrefix(got, "log="+text)
		must.Equal(t, strings.Replace(added, "b1,", "", 1), "a1,a2,")
		must.Equal(t, len(added), 9)
		expect(got, "", a, b)
		text += added
	}
}
