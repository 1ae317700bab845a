package rules

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"testing"
)

// A type past these limits has become a subsystem, which cannot be read alone.
const maxMethods, maxFields = 32, 16

// coreAndDriver is what the limits hold for. Package wire's types are as its formats make them.
var coreAndDriver = []string{"hmtp", "loopdetect", "refine", "transport", "yoid", "internal/engine/...", "internal/service/...", "internal/host/..."}

type size struct {
	methods, fields int
	embeds          []string // of the same package
	record          bool     // all fields are exported: settings or figures, which guard no invariant
}

func TestNoTypeIsASubsystem(t *testing.T) {
	for _, pattern := range coreAndDriver {
		for _, p := range goList(t, module+pattern) {
			sizes := measure(t, p)
			for name, s := range sizes {
				if methods, fields := s.total(sizes); methods > maxMethods || fields > maxFields && !s.record {
					t.Errorf("%s.%s has %d methods and %d fields: split off a type with an invariant of its own", p.name(), name, methods, fields)
				}
			}
		}
	}
}

func (s *size) total(all map[string]*size) (methods, fields int) {
	methods, fields = s.methods, s.fields
	for _, name := range s.embeds {
		if embedded := all[name]; embedded != nil {
			m, f := embedded.total(all)
			methods, fields = methods+m, fields+f-1
		}
	}
	return methods, fields
}

func measure(t *testing.T, p pkg) map[string]*size {
	sizes := map[string]*size{}
	of := func(name string) *size {
		if sizes[name] == nil {
			sizes[name] = new(size)
		}
		return sizes[name]
	}
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			switch n := node.(type) {
			case *ast.FuncDecl:
				if n.Recv != nil {
					of(localType(n.Recv.List[0].Type)).methods++
				}
			case *ast.TypeSpec:
				if s, ok := n.Type.(*ast.StructType); ok {
					of(n.Name.Name).countFields(s)
				}
			}
		}
	}
	return sizes
}

func (s *size) countFields(of *ast.StructType) {
	s.record = true
	for _, field := range of.Fields.List {
		s.fields += max(len(field.Names), 1)
		if len(field.Names) == 0 {
			s.embeds, s.record = append(s.embeds, localType(field.Type)), false
		}
		for _, name := range field.Names {
			s.record = s.record && name.IsExported()
		}
	}
}

// localType is empty for a type of another package.
func localType(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.StarExpr:
		return localType(e.X)
	case *ast.IndexExpr:
		return localType(e.X)
	case *ast.IndexListExpr:
		return localType(e.X)
	case *ast.Ident:
		return e.Name
	}
	return ""
}
