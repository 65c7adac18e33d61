package tree_test

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"reflect"
	"regexp"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/tree"
)

func TestAliasesDocumentTheirFieldsAndMethods(t *testing.T) {
	types := map[string]reflect.Type{
		"Path": reflect.TypeFor[tree.Path](), "Entry": reflect.TypeFor[tree.Entry](), "Name": reflect.TypeFor[tree.Name](),
		"Ino": reflect.TypeFor[tree.Ino](), "Slot": reflect.TypeFor[tree.Slot](), "Type": reflect.TypeFor[tree.Type](),
		"Owner": reflect.TypeFor[tree.Owner](), "Span": reflect.TypeFor[tree.Span](), "Stall": reflect.TypeFor[tree.Stall](),
	}
	files := token.NewFileSet()
	file := must.Get(parser.ParseFile(files, "types.go", nil, parser.ParseComments))
	aliases := must.Get(doc.NewFromFiles(files, []*ast.File{file}, "example.org/ivy/tree")).Types
	must.Equal(t, len(aliases), len(types))

	for _, alias := range aliases {
		for _, name := range exportedMembers(types[alias.Name]) {
			// The comment starts with the type's own name, which a member may share.
			if !regexp.MustCompile(`\s` + name + `\b`).MatchString(alias.Doc) {
				t.Errorf("the comment of %s does not mention %s", alias.Name, name)
			}
		}
	}
}

func exportedMembers(typ reflect.Type) (names []string) {
	for method := range reflect.PointerTo(typ).Methods() {
		names = append(names, method.Name)
	}
	if typ.Kind() != reflect.Struct {
		return names
	}
	for field := range typ.Fields() {
		if field.IsExported() {
			names = append(names, field.Name)
		}
	}
	return names
}
