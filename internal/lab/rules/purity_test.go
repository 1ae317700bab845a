package rules

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// pureImports is all that the pure packages may import from outside the module.
var pureImports = []string{
	"bufio", "bytes", "cmp", "container/heap", "container/list", "encoding/binary", "encoding/hex", "errors", "fmt",
	"hash/fnv", "unique", "io", "iter", "maps", "math", "math/bits", "math/rand/v2", "net/netip", "slices", "sort", "strconv",
	"strings", "time", "unicode", "unicode/utf8", "crypto/ed25519", "crypto/sha256",
	"github.com/fxamacker/cbor/v2", "github.com/libp2p/go-buffer-pool",
}

const mapOrder = "ranges over a map; keep a list, or use slices.Sorted(maps.Keys(m))"

// sortsItsOutput may range over maps: it builds large sets from sets, and sorts
// only what it sends. The torture test's replays would show an order that leaks.
const sortsItsOutput = "internal/service/datagram"

// impureFunc reports whether a package's function reads the clock, draws on
// global randomness, prints, or walks a map.
func impureFunc(f *types.Func) bool {
	if f.Pkg() == nil || f.Signature().Recv() != nil {
		return false
	}
	switch name := f.Name(); f.Pkg().Path() {
	case "time":
		return name != "ParseDuration"
	case "math/rand/v2":
		return !strings.HasPrefix(name, "New")
	case "fmt":
		return strings.HasPrefix(name, "Print")
	case "maps":
		return name == "Keys" || name == "Values" || name == "All"
	}
	return false
}

// impurities type-checks one package, and says where it breaks a rule.
func impurities(t *testing.T, exports map[string]string, paths ...string) (found []string) {
	t.Helper()
	fset := token.NewFileSet()
	var files []*ast.File
	for _, path := range paths {
		file, err := parser.ParseFile(fset, path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	open := func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) }
	info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Uses: map[*ast.Ident]types.Object{}}
	if _, err := (&types.Config{Importer: importer.ForCompiler(fset, "gc", open)}).Check("", fset, files, info); err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		ast.Inspect(file, func(n ast.Node) bool {
			object := func(what string) { found = append(found, fmt.Sprintf("%v: %s", fset.Position(n.Pos()), what)) }
			switch n := n.(type) {
			case *ast.ImportSpec:
				if path := strings.Trim(n.Path.Value, `"`); inModule(path) == "" && !slices.Contains(pureImports, path) {
					object("imports " + path)
				}
			case *ast.GoStmt, *ast.ChanType:
				object("uses a goroutine or channel")
			case *ast.RangeStmt:
				if _, isMap := info.TypeOf(n.X).Underlying().(*types.Map); isMap {
					object(mapOrder)
				}
			case *ast.CallExpr:
				return !strings.HasPrefix(types.ExprString(n.Fun), "slices.Sorted")
			case *ast.Ident:
				if f, ok := info.Uses[n].(*types.Func); ok && impureFunc(f) {
					object("uses " + f.FullName())
				}
			}
			return true
		})
	}
	return found
}

// The simulator is held to the same rules, or a seed would not replay.
func TestEngineIsPure(t *testing.T) {
	packages := goList(t, "-export", "-deps", module+"internal/engine", module+"internal/host/registry", module+"internal/lab/sim")
	exports := map[string]string{}
	for _, p := range packages {
		exports[p.ImportPath] = p.Export
	}
	for _, p := range packages {
		if p.name() == "" {
			continue
		}
		for i, file := range p.GoFiles {
			p.GoFiles[i] = filepath.Join(p.Dir, file)
		}
		for _, impurity := range impurities(t, exports, p.GoFiles...) {
			if p.name() != sortsItsOutput || !strings.HasSuffix(impurity, mapOrder) {
				t.Error(impurity)
			}
		}
	}

	const sample = "testdata/impure.go"
	source, err := os.ReadFile(sample)
	if err != nil {
		t.Fatal(err)
	}
	if found, want := impurities(t, exports, sample), strings.Count(string(source), "// impure"); len(found) != want {
		t.Errorf("%s breaks the rules %d times, but the check found %q", sample, want, found)
	}
}
