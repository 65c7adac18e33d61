package style

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

const moduleRoot = "../../.."

func TestNoHeaderHidesAnAction(t *testing.T) {
	must.Get(os.Stat(filepath.Join(moduleRoot, "go.mod")))
	files := token.NewFileSet()
	must.Succeed(t, filepath.WalkDir(moduleRoot, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != moduleRoot && isForeign(path):
			return fs.SkipDir
		case entry.IsDir() || !strings.HasSuffix(path, ".go"):
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for _, v := range HiddenActions(file) {
			t.Errorf("%s: the header has %s: put it on a line of its own", files.Position(v.Pos), v.What)
		}
		return nil
	}))
}

// isForeign reports whether a directory is hidden, vendored or another module.
func isForeign(dir string) bool {
	name := filepath.Base(dir)
	if strings.HasPrefix(name, ".") || name == "vendor" {
		return true
	}
	_, err := os.Stat(filepath.Join(dir, "go.mod"))
	return err == nil
}

func TestHiddenActions(t *testing.T) {
	for statement, want := range map[string]int{
		"if ok {}":                                     0,
		"if err := f(); err != nil {}":                 0,
		"if keys, err := l.Unlock(id, nil); ok {}":     0,
		"if err := f(func() { mu.Lock() }); ok {}":     0,
		"switch v := x.(type) {}":                      0,
		"for i = 0; ok; i++ {}":                        0,
		"if err = f(); err != nil {}":                  1,
		"if n++; ok {}":                                1,
		"if n += 2; ok {}":                             1,
		"if mu.Unlock(); ok {}":                        1,
		"if c <- 1; ok {}":                             1,
		"if ok := mu.TryLock(); ok {}":                 1,
		"if all := append(a, b); ok {}":                1,
		"if err := f(append(a, b)); ok {}":             1,
		"if ok {} else if n = 1; ok {}":                1,
		"switch n = 1; n {}":                           1,
		"switch f(); x.(type) {}":                      1,
		"if err := f(func() { if n++; ok {} }); ok {}": 1,
	} {
		file := must.Get(parser.ParseFile(token.NewFileSet(), "", "package p; func _() { "+statement+" }", 0))
		if got := HiddenActions(file); len(got) != want {
			t.Errorf("%s: got %v, want %d violations", statement, got, want)
		}
	}
}
