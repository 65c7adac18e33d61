package tree_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/tree"
)

// Where either side may win, want and conflicts are patterns.
var apartCases = []struct{ name, base, a, b, want, conflicts string }{
	{"two edits", "put f 0", "put f a", "put f b", "f=[ab]", "f:edit-edit:2"},
	{"two new files", "", "put f a", "put f b", "f=[ab]", "f:edit-edit:2"},
	{"equal edits", "put f 0", "put f x", "put f x", "f=x", ""},
	{"equal new files", "", "put f x", "put f x", "f=x", ""},
	{"top and bottom", "put f 0-0", "put f a-0", "put f 0-b", "f=(a-0|0-b)", "f:edit-edit:2"},
	{"two ranges", "put f 0000", "patch f 0 a", "patch f 3 b", "f=a00b", "f:merged:2"},
	{"ranges that overlap", "put f 0000", "patch f 0 aa", "patch f 1 bb", "f=(aa00|0bb0)", "f:edit-edit:2"},
	{"two appends", "put f 0", "append f aa", "append f bb", "f=0(aabb|bbaa)", ""},
	{"appends that start a file", "", "append f aa", "append f bb", "f=(aabb|bbaa)", ""},
	{"append and replace", "put f 0", "append f a", "put f b", "f=(0a|b)", "f:edit-edit:2"},
	{"remove and edit", "put d/f 0", "rm d/f", "put d/f b", "d/ d/f=b", "d/f:delete-edit:2"},
	{"remove a tree and add to it", "put d/e/old 0; put d/g 0", "rm-r d", "put d/e/new b", "d/ d/e/ d/e/new=b", "d/e:delete-edit:2"},
	{"remove a tree and edit in it", "put d/e/f 0; put d/g 0", "rm-r d", "put d/e/f b", "d/ d/e/ d/e/f=b", "d/e/f:delete-edit:2"},
	{"two removals", "put f 0", "rm f", "rm f", "", ""},
	{"remove and rename", "put f 0", "rm f", "mv f g", "g=0", "g:delete-rename:2"},
	{"rename a directory and add to it", "mkdir d", "mv d e", "put d/f b; put d/g b", "e/ e/f=b e/g=b", ""},
	{"rename and edit", "put f 0", "mv f g", "put f b", "g=b", ""},
	{"crossed moves", "put x/f 0; put y/g 0", "mv x y/x", "mv y x/y",
		"(y/ y/g=0 y/x/ y/x/f=0|x/ x/f=0 x/y/ x/y/g=0)", "[xy]:move-cycle:2"},
	{"two renames", "put f 0", "mv f g", "mv f h", "[gh]=0", "[gh]:rename-rename:2"},
	{"equal renames", "put f 0", "mv f g", "mv f g", "g=0", ""},
	{"one directory made twice", "", "put logs/a a", "put logs/b b", "logs/ logs/a=a logs/b=b", ""},
	{"one path made twice", "", "put d/e/f a", "put d/e/f b", "d/ d/e/ d/e/f=[ab]", "d/e/f:edit-edit:2"},
	{"file and directory", "", "put n a", "put n/f b", `n/ n/f=b n\.conflict-\w{8}=a`, `n:file-dir:2 n\.conflict-\w{8}:file-dir:2`},
	{"save by rename and edit", "put f 0", "put tmp a; mv tmp f", "put f b", "f=[ab]", "f:edit-edit:2"},
	{"two exclusive directories", "", "lock lock", "lock lock", "lock/", "lock:create-create:2"},
	{"two modes", "put f 0", "chmod f 600", "chmod f 700", "f=0", "f:attr-attr:2"},
	{"mode and edit", "put f 0", "chmod f 600", "put f b", "f=b", ""},
	{"mode and equal replacement", "put f 0", "rm f; put f x", "chmod f 600; put f x", "f=x", "f:delete-edit:2"},
	{"two links under one name", "put f 0", "put f x; mv f g", "ln f g; put g x; rm f", "g=x", "g:delete-rename:2"},
	{"appends to a file that loses one of two names", "put f 0; ln f g", "append f a; rm f", "append f b; mv f h",
		"(g=0ab h=0ab|g=0ba h=0ba)", "h:delete-rename:2"},
	{"link and remove", "put f 0", "ln f g", "rm f", "g=0", ""},
}

func matches(t *testing.T, got, pattern string) {
	t.Helper()
	if !regexp.MustCompile("^" + pattern + "$").MatchString(got) {
		t.Fatalf("got  %s\nwant %s", got, pattern)
	}
}

// Each member takes each part, and two onlookers get the records in both orders.
func TestApart(t *testing.T) {
	for _, c := range apartCases {
		t.Run(c.name, func(t *testing.T) {
			for first := range 2 {
				homes := group(t, 4)
				a, b := homes[first], homes[1-first]
				a.do(c.base)
				meet(homes...)
				a.do(c.a)
				b.do(c.b)
				homes[2].pull(a, b)
				homes[3].pull(b, a)
				meet(homes...)
				matches(t, a.show(), c.want)
				matches(t, a.conflicts(), c.conflicts)

				b.do("rm-r /")
				meet(homes...)
				must.Equal(t, a.show()+a.conflicts(), "")
			}
		})
	}
}

// split runs base on two members, and then one of the other two scripts on each.
func split(t *testing.T, base, onA, onB string) (a, b *home) {
	homes := group(t, 2)
	homes[0].do(base)
	meet(homes...)
	homes[0].do(onA)
	homes[1].do(onB)
	meet(homes...)
	return homes[0], homes[1]
}

func TestFurtherWorkLeavesAConflictOpen(t *testing.T) {
	for _, c := range []struct{ base, a, b, then, want, conflicts string }{
		{"put f 0", "put f a", "put f b", "put f c", "f=c", "f:edit-edit:2"},
		{"", "put f a", "put f b", "put f c; mv f g", "g=c", "g:edit-edit:2"},
		{"put f 0", "put f a", "put f b", "put tmp c; mv tmp f", "f=c", "f:edit-edit:2"},
		{"put f 0", "put f a", "put f b", "put tmp c; mv tmp f; mv f g", "g=c", "g:edit-edit:2 g:delete-rename:2"},
		{"put f 000", "patch f 0 a", "patch f 2 b", "append f c", "f=a0bc", "f:merged:2"},
		{"put f 0", "rm f", "put f b", "put f c", "f=c", "f:delete-edit:2"},
		{"put f 0", "rm f", "put f b", "mv f g", "g=b", "g:delete-rename:2"},
		{"put f 0", "rm f", "put f b", "ln f g", "f=b g=b", "f:delete-rename:2"},
		{"put f 0", "append f a; rm f", "append f b", "ln f g", "f=0b g=0b", "f:delete-rename:2"},
		{"put f 0; ln f g", "put f a; rm f; rm g", "put f b; mv f h; mv g i", "rm i", "h=b", "h:delete-rename:2"},
		{"put f 0; ln f g", "put f b; mv f h; mv g i", "put f a; rm f; rm g", "rm i", "h=b", "h:delete-rename:2"},
		{"put f 0; ln f g", "put f a; rm f; rm g", "put f b; mv f h; mv g i", "rm i; rm h", "", ""},
		{"put f 0", "rm f; put f x", "put f 1; put f x", "append f c", "f=xc", ""},
		{"put f 0", "put f 1; put f x", "rm f; put f x", "append f c", "f=xc", ""},
		{"", "put f x", "put f x", "ln f g; put g c", "f=c g=c", ""},
		{"", "put f x", "put f x", "put f c", "f=c", ""},
		{"", "append f x", "append f x", "append f c", "f=xxc", ""},
		{"", "put d/a a", "put d/b b", "mv d e; put e/c c", "e/ e/a=a e/b=b e/c=c", ""},
	} {
		a, b := split(t, c.base, c.a, c.b)
		a.do(c.then)
		meet(a, b)
		must.Equal(t, b.show(), c.want)
		must.Equal(t, b.conflicts(), c.conflicts)
	}
}

func TestThreeEditsAreOneConflict(t *testing.T) {
	homes := group(t, 3)
	for i, h := range homes {
		h.do("put f " + "abc"[i:i+1])
	}
	meet(homes...)
	must.Equal(t, homes[0].conflicts(), "f:edit-edit:3")
	must.Equal(t, homes[0].sides("/f")[0].Body.Content.Same(homes[0].content(homes[0].show()[2:])), true)
}

func TestAliasOfALongName(t *testing.T) {
	for _, name := range []string{strings.Repeat("n", 255), strings.Repeat("€", 85), "x" + strings.Repeat("😀", 63), strings.Repeat("\x80", 255)} {
		a, _ := split(t, "", "put "+name+" a", "mkdir "+name)
		s, count := a.state(), 0
		for e, err := range s.List(must.Get(s.Root())) {
			must.Do(err)
			must.Equal(t, a.get(must.Get(tree.ParsePath(string(e.Path)))).Ino, e.Ino)
			count++
		}
		must.Equal(t, count, 2)
	}
}

func TestAliasGivesWayToARealName(t *testing.T) {
	a, _ := split(t, "", "put n a", "mkdir n")
	alias := must.Get(a.state().Conflicted())[1].Name()
	a.update(func(tx *tree.Txn) {
		must.Get(tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: alias, Beside: true}, a.content("real")))
	})
	must.Equal(t, a.text(a.state(), a.get(tree.Path("/"+alias))), "real")
	must.Equal(t, a.text(a.state(), a.get(must.Get(a.state().Conflicted())[1].Path)), "a")
}

func TestWrongClockDecidesNothing(t *testing.T) {
	for _, year := range []int{1, 2001, 2099, 9999} {
		homes := group(t, 2)
		a, b := homes[0], homes[1]
		a.now = time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)
		for i, h := range []*home{b, a, b} {
			text := "123"[i : i+1]
			h.do("put f " + text)
			meet(a, b)
			must.Equal(t, a.show()+a.conflicts(), "f="+text)
		}
		must.Equal(t, a.get("/f").Mtime, b.now)
	}
}
