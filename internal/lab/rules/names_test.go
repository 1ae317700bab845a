package rules

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/promised"
)

// releasedIn names, for a package whose JSON has moved, the one under which it is recorded.
var releasedIn = map[string]string{"internal/app/treeview": "yoidpeer"}

// Scripts and monitoring depend on names that no compiler checks.
func TestOutputNamesAreKept(t *testing.T) {
	patterns := map[string]*regexp.Regexp{
		"json":      regexp.MustCompile("`json:\"([^\",-]+)"),
		"route":     regexp.MustCompile(`"(GET /[a-z]*)"`),
		"finding":   regexp.MustCompile(`\b(?:ok\(|find\(\w+, |code :?= )"([a-z-]+)"`),
		"telemetry": regexp.MustCompile(`\((?:ctx, )?"(yoid\.[a-z_.]+)"`),
	}
	var lines []string
	for _, p := range goList(t, module+"...") {
		for _, file := range p.GoFiles {
			source, err := os.ReadFile(filepath.Join(p.Dir, file))
			if err != nil {
				t.Fatal(err)
			}
			for kind, pattern := range patterns {
				if kind == "json" {
					kind += " of " + cmp.Or(releasedIn[p.name()], filepath.Base(p.name()))
				}
				for _, match := range pattern.FindAllSubmatch(source, -1) {
					lines = append(lines, kind+": "+string(match[1]))
				}
			}
		}
	}
	promised.Check(t, "testdata/names.txt", lines)
}
