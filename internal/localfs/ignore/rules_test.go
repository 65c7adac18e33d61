package ignore

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
)

func TestDeeperFilesWinAndRulesAreImmutable(t *testing.T) {
	var none *Rules
	deep := none.With("a", []byte("!*.o"))
	both := deep.With("", []byte("*.o\n*.a"))
	later := both.With("", []byte("!*.a"))
	if none.MatchPath("a/x.o", false) || deep.Match("x.o", false) {
		t.Error("With changed its receiver")
	}
	if both.Match("a/x.o", false) || !both.Match("ab/x.o", false) {
		t.Error("the file in a must win there, and only there")
	}
	if !both.Match("x.a", false) || later.Match("x.a", false) {
		t.Error("the later file of one directory must win")
	}
	if none.With("", []byte("*")).Match("", true) {
		t.Error("the root is ignored")
	}
}

func TestLoad(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, FileName)
	base := new(Rules).With("", []byte("x"))
	for _, absent := range []string{file, dir} {
		if r, err := base.Load("", absent); r != base || err != nil {
			t.Errorf("Load(%s) = %v, %v", absent, r, err)
		}
	}
	must.Succeed(t, os.WriteFile(file, []byte("\xff\xfe*\x00.\x00o\x00\r\x00\n\x00"), 0o600))
	if r, err := base.Load("d", file); err != nil || !r.Match("d/a.o", false) || r.Match("a.o", false) {
		t.Errorf("UTF-16 rules were misread: %v", err)
	}
	must.Succeed(t, os.Truncate(file, MaxFileSize+1))
	if _, err := base.Load("", file); fault.KindOf(err) != fault.Usage {
		t.Errorf("past the limit: %v", err)
	}
}

func TestMatchDoesNotAllocate(t *testing.T) {
	r := new(Rules).With("", []byte("*.o\n/a/**/[x-z]?\nbuild/")).With("a", []byte("!keep"))
	if n := testing.AllocsPerRun(10, func() { r.Match("a/b/c/main.go", false) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// A matcher that backtracks to every star would never finish these.
func TestManyStars(t *testing.T) {
	r := new(Rules).With("", []byte(strings.Repeat("*a", 100)+"*b*\n"+strings.Repeat("**/a/", 100)+"c\n"+
		strings.Repeat("[[:", 300_000)+"x]"))
	name, path := strings.Repeat("a", 254), strings.Repeat("a/", 1000)
	if r.Match(name, false) || r.Match(path+"a", false) || !r.Match(name+"b", false) || !r.Match(path+"c", false) {
		t.Error("wrong answer")
	}
}
