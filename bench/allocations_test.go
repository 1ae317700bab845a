package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// After a rename, a function's allocations would be charged to forwarding without a word.
func TestAllocationsAreChargedToFunctionsThatExist(t *testing.T) {
	for _, name := range append([]string{receiver}, controlPlane...) {
		path, ours := strings.CutPrefix(name, module)
		if !ours {
			continue
		}
		dir, function, _ := strings.Cut(path, ".")
		declaration := regexp.QuoteMeta(function)
		if owner, method, ok := strings.Cut(function, "."); ok {
			declaration = `\(\w+ ` + regexp.QuoteMeta(owner[1:]) + " " + method
		}
		declared := regexp.MustCompile(`(?m)^func ` + declaration + `\(`)
		files, _ := filepath.Glob(filepath.Join("..", dir, "*.go"))
		if !slices.ContainsFunc(files, func(file string) bool {
			source, err := os.ReadFile(file)
			return err == nil && declared.Match(source)
		}) {
			t.Errorf("there is no %s", name)
		}
	}
}
