package compat

import (
	"go/types"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"example.org/ivy/internal/testing/must"
)

const module = "example.org/ivy"

// loadSurface reads what a release promised from the module in dir.
func loadSurface(t *testing.T, r release, dir string, buildFlags ...string) *types.Package {
	t.Helper()
	var paths []string
	for _, name := range r.packages {
		paths = append(paths, module+"/"+name)
	}
	config := &packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: dir, BuildFlags: buildFlags}
	loaded, err := packages.Load(config, paths...)
	must.Succeed(t, err)
	var public []*types.Package
	for _, pkg := range loaded {
		if len(pkg.Errors) > 0 {
			t.Fatalf("load %s from %s: %v", pkg.PkgPath, dir, pkg.Errors)
		}
		public = append(public, pkg.Types)
	}
	return surfaceOf(module, public, r.unstable)
}

// breaks lists the changes that could stop a program from compiling, one a line.
func breaks(before, after *types.Package) string {
	var lines []string
	for _, change := range apidiff.Changes(before, after).Changes {
		if !change.Compatible {
			lines = append(lines, change.Message)
		}
	}
	return strings.Join(lines, "\n")
}

func testAPI(t *testing.T, old built) {
	before := loadSurface(t, old.release, old.sourceDir, withoutRace)
	after := loadSurface(t, old.release, moduleRoot)
	if found := breaks(before, after); found != "" {
		t.Errorf("programs that use the release would break:\n%s", found)
	}
}

// A small module with the shapes that matter: an alias, a type that is
// reached only through that alias, and a method that is free to change.
const (
	samplePublic = `package tree
import "example.org/ivy/internal/fold"
type Entry = fold.Entry
type State struct{}
func (State) Folded() fold.Registers { return fold.Registers{} }
func Open(name string) (Entry, error) { return Entry{}, nil }
`
	sampleInternal = `package fold
type Entry struct{ Size int64; Stamp Clock }
func (Entry) IsDir() bool { return false }
type Clock struct{ Ticks int }
type Registers struct{ Count int }
`
)

// sampleSurface loads the small module, with each old text replaced by a new one.
func sampleSurface(t *testing.T, oldAndNew ...string) *types.Package {
	edit := strings.NewReplacer(oldAndNew...).Replace
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod":                "module " + module + "\ngo 1.26\n",
		"tree/tree.go":          samplePublic,
		"internal/fold/fold.go": sampleInternal,
	} {
		path := filepath.Join(dir, edit(name))
		must.Succeed(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must.Succeed(t, os.WriteFile(path, []byte(edit(text)), 0o644))
	}
	return loadSurface(t, release{packages: []string{"tree"}, unstable: []string{"tree.State.Folded"}}, dir)
}

func TestAPICheckTellsBreaksFromMoves(t *testing.T) {
	before := sampleSurface(t)
	tests := []struct{ name, old, new, want string }{
		{"a moved internal package", "internal/fold", "internal/view/fold", ""},
		{"a renamed internal type", "Clock", "Counter", ""},
		{"a new field", "Size int64", "Size, Blocks int64", ""},
		{"a new unstable signature", "Folded()", "Folded(deep bool)", ""},
		{"a change behind an unstable method", "Count", "Total", ""},
		{"a lost function", "Open", "Load", "Tree.Open: removed"},
		{"a new parameter", "name string", "name, mode string", "Tree.Open: changed"},
		{"a lost field behind an alias", "Size", "Length", "Size: removed"},
		{"a lost method behind an alias", "IsDir", "IsDirectory", "IsDir: removed"},
		{"a changed field two types deep", "Ticks int", "Ticks uint", "Ticks: changed"},
		{"a lost unstable method", "Folded", "Unfolded", "Folded: removed"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			found := breaks(before, sampleSurface(t, test.old, test.new))
			if (found == "") != (test.want == "") || !strings.Contains(found, test.want) {
				t.Errorf("got %q, want %q", found, test.want)
			}
		})
	}
}
