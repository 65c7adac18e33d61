// Package style checks the rules for Go source that no linter knows. Its test applies
// them to every file of the module.
package style

import (
	"go/ast"
	"go/token"
	"slices"
)

// Violation is one place that breaks a rule.
type Violation struct {
	Pos  token.Pos
	What string
}

// HiddenActions finds the if and switch statements whose header does more than declare
// variables. A reader takes a header for a question, and overlooks what it changes.
func HiddenActions(file *ast.File) (found []Violation) {
	for node := range ast.Preorder(file) {
		var header ast.Stmt
		switch s := node.(type) {
		case *ast.IfStmt:
			header = s.Init
		case *ast.SwitchStmt:
			header = s.Init
		case *ast.TypeSwitchStmt:
			header = s.Init
		}
		if header == nil {
			continue
		}
		if what := actionIn(header); what != "" {
			found = append(found, Violation{header.Pos(), what})
		}
	}
	return found
}

// actionIn describes what a header does beside declaring variables, or returns "".
func actionIn(header ast.Stmt) (what string) {
	declaration, ok := header.(*ast.AssignStmt)
	if !ok || declaration.Tok != token.DEFINE {
		return "a statement that is no := declaration"
	}
	ast.Inspect(declaration, func(node ast.Node) bool {
		switch n := node.(type) {
		case *ast.FuncLit:
			return false // its statements stand on lines of their own
		case *ast.CallExpr:
			if name := actionCalled(n); name != "" {
				what = "a call of " + name
			}
		}
		return true
	})
	return what
}

var mutexMethods = []string{"Lock", "Unlock", "RLock", "RUnlock", "TryLock", "TryRLock"}

// actionCalled returns the name of what is called, if that is append or a mutex's method.
func actionCalled(call *ast.CallExpr) string {
	switch f := call.Fun.(type) {
	case *ast.Ident:
		if f.Name == "append" {
			return f.Name
		}
	case *ast.SelectorExpr:
		// With arguments it is something else, such as unlocking a view's keys.
		if len(call.Args) == 0 && slices.Contains(mutexMethods, f.Sel.Name) {
			return f.Sel.Name
		}
	}
	return ""
}
