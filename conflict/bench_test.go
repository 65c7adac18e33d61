package conflict_test

import (
	"fmt"
	"testing"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/tree"
)

// BenchmarkManyConflicts has one member edit every file of a directory, while the
// other does the same or removes it.
func BenchmarkManyConflicts(b *testing.B) {
	for _, rival := range []string{"edit", "remove"} {
		for _, files := range []int{1000, 4000} {
			m := New(2)
			fill := func(who *Member, text string) {
				must.Get(who.Update(ctx, "", func(tx *tree.Txn) error {
					dir, content := must.Get(tx.MkdirAll("/d")), who.Store(text)
					for i := range files {
						if e := must.Get(tx.Child(dir, fmt.Sprint(i))); e.Exists() {
							must.Get(tx.Write(e, content, tree.Attrs{}))
						} else {
							must.Get(tx.Create(tree.New{Dir: dir, Name: fmt.Sprint(i)}, content))
						}
					}
					return nil
				}))
			}
			fill(m[0], "0")
			Meet(m...)
			fill(m[0], "A")
			if rival == "edit" {
				fill(m[1], "B")
			} else {
				m[1].Do("rm d")
			}
			Meet(m...)
			s := m[0].Now()
			b.Run(fmt.Sprint(rival, "/", files), func(b *testing.B) {
				for b.Loop() {
					tx := must.Get(m[0].Begin(ctx))
					for _, c := range must.Get(conflict.List(s, "/")) {
						must.Do(c.Take(ctx, tx, 1))
					}
					tx.Abort()
				}
			})
		}
	}
}
