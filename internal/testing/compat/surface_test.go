package compat

import (
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// surface gathers the public packages of a module into one, for apidiff to compare.
//
// Of a type from another package, apidiff compares only the path and the name. It would
// take a moved internal package for a break, and miss a field that is lost from a type
// behind an alias. So the surface has a copy of each type of the module that a public
// name leads to. A public name such as tree.Entry is exported from it, as Tree.Entry.
// Internal types are not, so they may move and be renamed, but must keep their members.
type surface struct {
	pkg      *types.Package
	module   string
	public   []*types.Package
	unstable []string
	copies   map[*types.Named]*types.Named
}

func surfaceOf(module string, public []*types.Package, unstable []string) *types.Package {
	s := &surface{types.NewPackage(module, "surface"), module, public, unstable, map[*types.Named]*types.Named{}}
	for _, pkg := range public {
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				s.pkg.Scope().Insert(s.copyObject(object))
			}
		}
	}
	return s.pkg
}

func qualifiedName(object types.Object) string { return object.Pkg().Name() + "." + object.Name() }

// nameOf returns the name of an object's copy.
func (s *surface) nameOf(object types.Object) string {
	name := qualifiedName(object)
	if object.Exported() && slices.Contains(s.public, object.Pkg()) {
		return strings.ToUpper(name[:1]) + name[1:]
	}
	return name
}

func (s *surface) copyObject(object types.Object) types.Object {
	name := s.nameOf(object)
	copied := s.copyType(object.Type())
	switch object := object.(type) {
	case *types.Const:
		return types.NewConst(token.NoPos, s.pkg, name, copied, object.Val())
	case *types.Func:
		return types.NewFunc(token.NoPos, s.pkg, name, copied.(*types.Signature))
	case *types.TypeName:
		if named, ok := copied.(*types.Named); ok && named.Obj().Name() == name {
			return named.Obj()
		}
		return types.NewTypeName(token.NoPos, s.pkg, name, copied)
	default:
		return types.NewVar(token.NoPos, s.pkg, name, copied)
	}
}

func (s *surface) copyType(t types.Type) types.Type {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		return s.copyNamed(t)
	case *types.Pointer:
		return types.NewPointer(s.copyType(t.Elem()))
	case *types.Slice:
		return types.NewSlice(s.copyType(t.Elem()))
	case *types.Array:
		return types.NewArray(s.copyType(t.Elem()), t.Len())
	case *types.Map:
		return types.NewMap(s.copyType(t.Key()), s.copyType(t.Elem()))
	case *types.Chan:
		return types.NewChan(t.Dir(), s.copyType(t.Elem()))
	case *types.Signature:
		if t.TypeParams().Len() > 0 {
			// Type parameters belong to one declaration, so generic code is compared as it is.
			return t
		}
		return s.copySignature(nil, t)
	case *types.Struct:
		var fields []*types.Var
		var tags []string
		for i := range t.NumFields() {
			field := t.Field(i)
			fields = append(fields, types.NewField(token.NoPos, s.pkg, field.Name(), s.copyType(field.Type()), field.Embedded()))
			tags = append(tags, t.Tag(i))
		}
		return types.NewStruct(fields, tags)
	case *types.Interface:
		var methods []*types.Func
		for method := range t.Methods() {
			methods = append(methods, types.NewFunc(token.NoPos, s.pkg, method.Name(), s.copySignature(nil, method.Signature())))
		}
		return types.NewInterfaceType(methods, nil).Complete()
	default:
		return t
	}
}

func (s *surface) copyNamed(t *types.Named) types.Type {
	if t.TypeArgs().Len() > 0 {
		var args []types.Type
		for arg := range t.TypeArgs().Types() {
			args = append(args, s.copyType(arg))
		}
		instance, _ := types.Instantiate(nil, t.Origin(), args, false) // only validation can fail
		return instance
	}
	pkg := t.Obj().Pkg()
	inModule := pkg != nil && strings.HasPrefix(pkg.Path(), s.module+"/")
	if !inModule || t.TypeParams().Len() > 0 {
		return t
	}
	if copied := s.copies[t]; copied != nil {
		return copied
	}
	// The copy is noted before it is filled in, since a type may refer to itself.
	copied := types.NewNamed(types.NewTypeName(token.NoPos, s.pkg, s.nameOf(t.Obj()), nil), nil, nil)
	s.copies[t] = copied
	copied.SetUnderlying(s.copyType(t.Underlying()))
	for method := range t.Methods() {
		signature := method.Signature()
		receiver := types.NewParam(token.NoPos, s.pkg, "", s.copyType(signature.Recv().Type()))
		if slices.Contains(s.unstable, qualifiedName(t.Obj())+"."+method.Name()) {
			signature = types.NewSignatureType(nil, nil, nil, nil, nil, false)
		}
		copied.AddMethod(types.NewFunc(token.NoPos, s.pkg, method.Name(), s.copySignature(receiver, signature)))
	}
	return copied
}

func (s *surface) copySignature(receiver *types.Var, t *types.Signature) *types.Signature {
	return types.NewSignatureType(receiver, nil, nil, s.copyTuple(t.Params()), s.copyTuple(t.Results()), t.Variadic())
}

func (s *surface) copyTuple(t *types.Tuple) *types.Tuple {
	var params []*types.Var
	for param := range t.Variables() {
		params = append(params, types.NewParam(token.NoPos, s.pkg, "", s.copyType(param.Type())))
	}
	return types.NewTuple(params...)
}
