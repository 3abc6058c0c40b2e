package compat_test

import (
	"fmt"
	"go/format"
	"go/types"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// outline writes the exported API of some packages as the declarations of a
// single Go package, in which planner.Plan is Planner_Plan. The module's other
// types are included where the API exposes them, under unexported names.
//
// apidiff follows an alias only within one package. In an outline, a type that
// moved to another package and left an alias has merely been renamed, so apidiff
// accepts the move and still compares the type's fields and methods.
func outline(t *testing.T, packages []*types.Package) string {
	o := outliner{declarations: map[string]string{}, imports: map[string]string{}}
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); object.Exported() {
				o.declare(object)
			}
		}
	}
	text := "package api\n\n"
	for _, path := range slices.Sorted(maps.Keys(o.imports)) {
		text += fmt.Sprintf("import %s %q\n", o.imports[path], path)
	}
	for _, name := range slices.Sorted(maps.Keys(o.declarations)) {
		text += "\n" + o.declarations[name] + "\n"
	}
	formatted, err := format.Source([]byte(text))
	check(t, err)
	return string(formatted)
}

type outliner struct {
	declarations map[string]string // by name in the outline
	imports      map[string]string // names, by path
}

var separator = regexp.MustCompile(`[^[:alnum:]]+(.)`)

// identifier turns a path such as net/netip into netNetip.
func identifier(path string) string {
	return separator.ReplaceAllStringFunc(path, func(s string) string { return strings.ToUpper(s[len(s)-1:]) })
}

// declare adds an object of the module, and returns its name in the outline.
func (o *outliner) declare(object types.Object) string {
	path := object.Pkg().Path()
	name := identifier(strings.TrimPrefix(path, module+"/")) + "_" + object.Name()
	if object.Exported() && isPublic(path) {
		name = strings.ToUpper(name[:1]) + name[1:]
	}
	if _, ok := o.declarations[name]; !ok {
		o.declarations[name] = "" // a type may refer to itself
		o.declarations[name] = o.declaration(name, object)
	}
	return name
}

func (o *outliner) declaration(name string, object types.Object) string {
	switch object := object.(type) {
	case *types.Const:
		value := object.Val().ExactString()
		basic := object.Type().Underlying().(*types.Basic)
		if basic.Info()&types.IsFloat != 0 {
			value = "1.0 * " + value // the value may be written as a fraction of integers
		}
		if basic.Info()&types.IsUntyped != 0 {
			return fmt.Sprintf("const %s = %s", name, value)
		}
		return fmt.Sprintf("const %s %s = %s", name, o.typeText(object.Type()), value)
	case *types.Var:
		return fmt.Sprintf("var %s %s", name, o.typeText(object.Type()))
	case *types.Func:
		return "func " + name + o.signature(object)
	}
	if alias, ok := object.Type().(*types.Alias); ok {
		return fmt.Sprintf("type %s%s = %s", name, o.typeParameters(alias.TypeParams(), true), o.typeText(alias.Rhs()))
	}
	return o.definedType(name, object.Type().(*types.Named))
}

func (o *outliner) definedType(name string, named *types.Named) string {
	text := "type " + name + o.typeParameters(named.TypeParams(), true) + " "
	switch underlying := named.Underlying().(type) {
	case *types.Struct:
		text += o.structText(name, underlying)
	case *types.Interface:
		text += o.interfaceText(underlying)
	default:
		text += o.typeText(underlying)
	}
	var methods []string
	for method := range named.Methods() {
		if !method.Exported() {
			continue
		}
		receiver := name + o.typeParameters(method.Signature().RecvTypeParams(), false)
		if _, ok := method.Signature().Recv().Type().(*types.Pointer); ok {
			receiver = "*" + receiver
		}
		methods = append(methods, fmt.Sprintf("\nfunc (%s) %s%s", receiver, method.Name(), o.signature(method)))
	}
	slices.Sort(methods)
	return text + strings.Join(methods, "")
}

// structText keeps what other packages can see of a struct: its exported fields,
// what its embedded fields promote, and whether it can be compared.
func (o *outliner) structText(name string, s *types.Struct) string {
	text := "struct {\n"
	for field := range s.Fields() {
		if field.Exported() {
			text += field.Name() + " " + o.typeText(field.Type()) + "\n"
		}
		if field.Embedded() {
			// An embedded field takes its type's name, which differs in an
			// outline. So it stands twice: by name above, and here to promote.
			alias, embedded := "embedded"+name+"_"+field.Name(), o.typeText(field.Type())
			base := strings.TrimPrefix(embedded, "*")
			o.declarations[alias] = "type " + alias + " = " + base
			text += strings.TrimSuffix(embedded, base) + alias + "\n"
		}
	}
	if !types.Comparable(s) {
		text += "_ func() // not comparable\n"
	}
	return text + "}"
}

func (o *outliner) interfaceText(i *types.Interface) string {
	if !i.IsMethodSet() {
		return o.typeText(i)
	}
	text := "interface {\n"
	for method := range i.Methods() {
		text += method.Name() + o.signature(method) + "\n"
	}
	return text + "}"
}

func (o *outliner) signature(f *types.Func) string {
	return strings.TrimPrefix(o.typeText(f.Type()), "func")
}

func (o *outliner) typeParameters(list *types.TypeParamList, withConstraints bool) string {
	var parameters []string
	for p := range list.TypeParams() {
		text := p.Obj().Name()
		if withConstraints {
			text += " " + o.typeText(p.Constraint())
		}
		parameters = append(parameters, text)
	}
	if parameters == nil {
		return ""
	}
	return "[" + strings.Join(parameters, ", ") + "]"
}

var markedName = regexp.MustCompile(`«(.*?)»\.([\pL\pN_]+)`)

// typeText writes a type, and declares the module's types that it mentions.
func (o *outliner) typeText(t types.Type) string {
	mentioned := map[string]*types.Package{}
	marked := types.TypeString(t, func(p *types.Package) string {
		if path := p.Path(); !strings.HasPrefix(path, module+"/") {
			o.imports[path] = identifier(path)
			return o.imports[path]
		}
		mentioned[p.Path()] = p
		return "«" + p.Path() + "»"
	})
	return markedName.ReplaceAllStringFunc(marked, func(name string) string {
		m := markedName.FindStringSubmatch(name)
		return o.declare(mentioned[m[1]].Scope().Lookup(m[2]))
	})
}
