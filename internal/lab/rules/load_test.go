package rules

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/yoidnet/overlay/"

// pkg is what go list says of a package.
type pkg struct {
	ImportPath, Dir, Export string
	GoFiles, Imports, Deps  []string
}

// name is the import path within the module, and empty outside it.
func (p pkg) name() string { return inModule(p.ImportPath) }

func inModule(path string) string {
	if name, ok := strings.CutPrefix(path, module); ok {
		return name
	}
	return ""
}

func goList(t *testing.T, args ...string) (list []pkg) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"list", "-json=ImportPath,Dir,Export,GoFiles,Imports,Deps"}, args...)...)
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatal("go list:", err)
	}
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p pkg
		if err := decoder.Decode(&p); err != nil {
			t.Fatal(err)
		}
		if p.name() != "" {
			// The test cache notices only the files that this process looks at.
			_, _ = os.ReadDir(p.Dir)
			for _, file := range p.GoFiles {
				_, _ = os.Stat(filepath.Join(p.Dir, file))
			}
		}
		list = append(list, p)
	}
	return list
}
