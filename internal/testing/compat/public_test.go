package compat

import (
	"go/doc"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"example.org/ivy/internal/testing/must"
)

// unreleased are the public packages that no release has had yet. The next entry of
// releases takes them over, and from then on their surface is compared.
var unreleased = []string{"client"}

func publicPackages() []string {
	return slices.Concat(releases[len(releases)-1].packages, unreleased)
}

func TestEveryPublicPackageIsListed(t *testing.T) {
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName, Dir: moduleRoot}, "./...")
	must.Succeed(t, err)
	var found []string
	for _, pkg := range loaded {
		if pkg.Name != "main" && !strings.Contains(pkg.PkgPath+"/", "/internal/") {
			found = append(found, strings.TrimPrefix(pkg.PkgPath, module+"/"))
		}
	}
	if listed := slices.Sorted(slices.Values(publicPackages())); !slices.Equal(slices.Sorted(slices.Values(found)), listed) {
		t.Errorf("the public packages are %v, and the listed ones %v", found, listed)
	}
}

func TestOutsidersCanCopyTheExamples(t *testing.T) {
	examples := 0
	for _, pkg := range publicPackages() {
		for _, name := range must.Get(filepath.Glob(filepath.Join(moduleRoot, pkg, "*_test.go"))) {
			file := must.Get(parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments))
			if len(doc.Examples(file)) == 0 {
				continue
			}
			examples++
			for _, spec := range file.Imports {
				if strings.Contains(spec.Path.Value, "/internal/") {
					t.Errorf("%s imports %s", name, spec.Path.Value)
				}
			}
		}
	}
	if examples == 0 {
		t.Error("found no examples")
	}
}

func TestClientShowsNoInternalType(t *testing.T) {
	config := &packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: moduleRoot}
	scope := must.Get(packages.Load(config, module+"/client"))[0].Types.Scope()
	if scope.Lookup("OpenHome") == nil {
		t.Fatal("the package did not load")
	}
	for _, name := range scope.Names() {
		if !token.IsExported(name) {
			continue
		}
		for _, shown := range shownBy(scope.Lookup(name).Type()) {
			if strings.Contains(shown.String(), "/internal/") {
				t.Errorf("%s shows %s", name, shown)
			}
		}
	}
}

// shownBy returns a type, and those of its exported methods and fields.
func shownBy(t types.Type) []types.Type {
	shown := []types.Type{types.Unalias(t)}
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if method.Obj().Exported() {
			shown = append(shown, method.Type())
		}
	}
	if s, ok := t.Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			if field.Exported() {
				shown = append(shown, field.Type())
			}
		}
	}
	return shown
}
