package rules

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/promised"
)

func TestTheAPIIsKept(t *testing.T) {
	exports := map[string]string{}
	packages := goList(t, "-export", "-deps", module+"yoid/...", module+"rendezvous", module+"island", module+"hmtp", module+"refine", module+"transport")
	for _, p := range packages {
		exports[p.ImportPath] = p.Export
	}
	loader := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	var lines []string
	for _, p := range goList(t, module+"...") {
		if top, _, _ := strings.Cut(p.name(), "/"); strings.Contains(p.name(), "internal/") || top == "cmd" || top == "examples" || top == "integration" {
			continue
		}
		loaded, err := loader.Import(p.ImportPath)
		if err != nil {
			t.Fatalf("is %s meant to be public? %v", p.name(), err)
		}
		for _, name := range loaded.Scope().Names() {
			if object := loaded.Scope().Lookup(name); object.Exported() {
				lines = append(lines, describe(object)...)
			}
		}
	}
	for _, line := range lines {
		if strings.Contains(line, "internal/") {
			t.Errorf("users cannot name a type in %s", line)
		}
	}
	promised.Check(t, "testdata/api.txt", lines)
}

// describe says all that a caller can depend on, and so leaves out parameters' names.
func describe(object types.Object) (lines []string) {
	name := object.Pkg().Name() + "." + object.Name()
	add := func(format string, args ...any) { lines = append(lines, name+fmt.Sprintf(format, args...)) }
	switch object := object.(type) {
	case *types.Const:
		add(" const %s = %s", spell(object.Type()), object.Val())
	case *types.TypeName:
		fields, isStruct := object.Type().Underlying().(*types.Struct)
		if !isStruct {
			add(" type %s", spell(object.Type().Underlying()))
		} else {
			add(" type struct")
			for field := range fields.Fields() {
				if field.Exported() {
					add(".%s %s", field.Name(), spell(field.Type()))
				}
			}
		}
		for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
			if method.Obj().Exported() {
				add(".%s %s", method.Obj().Name(), spell(method.Type()))
			}
		}
	default:
		add(" %s", spell(object.Type()))
	}
	return lines
}

func spell(t types.Type) string {
	if f, ok := t.(*types.Signature); ok {
		unnamed := func(list *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range list.Variables() {
				vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
			}
			return types.NewTuple(vars...)
		}
		t = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(t, func(p *types.Package) string { return strings.TrimPrefix(p.Path(), module) })
}
