// Package promised lets tests hold the project to what it has released: names,
// flags and formats are recorded line by line, and a released line never goes away.
// Newer lines are recorded apart, and may change until they are released.
package promised

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const (
	// recordVariable, when set, rewrites the records of unreleased lines.
	recordVariable = "YOID_RECORD"
	// unreleasedFolder lies beside the promised records, and has files of the same names.
	unreleasedFolder = "unreleased"
)

// Check fails if a line that the file promises is not among current, or if
// the others of current are not the ones recorded as unreleased.
func Check(t testing.TB, file string, current []string) {
	t.Helper()
	for _, line := range Record(t, file, current) {
		if !slices.Contains(current, line) {
			t.Errorf("an incompatible change: %s promises %s", file, line)
		}
	}
}

// Record returns the lines that the file promises, and never writes to it. It
// fails if the others of current are not the ones recorded as unreleased.
func Record(t testing.TB, file string, current []string) []string {
	t.Helper()
	released, err := readLines(file)
	if err != nil || len(current) == 0 {
		t.Fatalf("%s: found %d lines to compare: %v", file, len(current), err)
	}
	unreleased := without(current, released)
	apart := filepath.Join(filepath.Dir(file), unreleasedFolder, filepath.Base(file))
	if os.Getenv(recordVariable) != "" {
		if err := writeLines(apart, unreleased); err != nil {
			t.Fatal(err)
		}
	}
	recorded, err := readLines(apart)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
	for _, line := range without(unreleased, recorded) {
		t.Errorf("new: %s\nset %s=1 to record it in %s", line, recordVariable, apart)
	}
	for _, line := range without(recorded, unreleased) {
		t.Errorf("out of date: %s\nset %s=1 to drop it from %s", line, recordVariable, apart)
	}
	return released
}

// without returns the lines that are not among others, sorted and each once.
func without(lines, others []string) []string {
	rest := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
	slices.Sort(rest)
	return slices.Compact(rest)
}

func readLines(file string) ([]string, error) {
	text, err := os.ReadFile(file)
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' }), err
}

// writeLines leaves no file where there are no lines.
func writeLines(file string, lines []string) error {
	if len(lines) == 0 {
		return os.RemoveAll(file)
	}
	if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
		return err
	}
	return os.WriteFile(file, []byte(strings.Join(lines, "\n")+"\n"), 0o644)
}

// Contains reports whether decoded JSON or CBOR has every field of an older part.
func Contains(whole, part any) bool {
	w, p := reflect.ValueOf(whole), reflect.ValueOf(part)
	switch {
	case w.Kind() != p.Kind():
		return false
	case p.Kind() == reflect.Map:
		for key, value := range p.Seq2() {
			if kept := w.MapIndex(key); !kept.IsValid() || !Contains(kept.Interface(), value.Interface()) {
				return false
			}
		}
		return true
	case p.Kind() == reflect.Slice && w.Len() == p.Len():
		for i := range p.Len() {
			if !Contains(w.Index(i).Interface(), p.Index(i).Interface()) {
				return false
			}
		}
		return true
	}
	return reflect.DeepEqual(whole, part)
}
