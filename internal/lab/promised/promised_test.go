package promised

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// errorCount counts a check's errors, where they would fail the test.
type errorCount struct {
	testing.TB
	n int
}

func (c *errorCount) Errorf(string, ...any) { c.n++ }

func TestOnlyUnreleasedLinesMayChange(t *testing.T) {
	const promise = "a\nb\n"
	dir := t.TempDir()
	file := filepath.Join(dir, "names.txt")
	if err := os.WriteFile(file, []byte(promise), 0o644); err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		name, record   string
		current, apart []string
		errors         int
	}{
		{"as released", "", []string{"b", "a"}, nil, 0},
		{"a new line", "", []string{"a", "b", "d"}, nil, 1},
		{"recording", "1", []string{"d", "a", "b", "c", "d"}, []string{"c", "d"}, 0},
		{"as recorded", "", []string{"a", "b", "c", "d"}, []string{"c", "d"}, 0},
		{"a stale line", "", []string{"a", "b", "c"}, []string{"c", "d"}, 1},
		{"recording a change", "1", []string{"a", "b", "e"}, []string{"e"}, 0},
		{"recording a broken promise", "1", []string{"a"}, nil, 1},
	} {
		t.Setenv(recordVariable, step.record)
		count := &errorCount{TB: t}
		Check(count, file, step.current)
		apart, _ := readLines(filepath.Join(dir, unreleasedFolder, "names.txt"))
		if count.n != step.errors || !slices.Equal(apart, step.apart) {
			t.Errorf("%s: %d errors and the record %q, want %d and %q", step.name, count.n, apart, step.errors, step.apart)
		}
		if text, _ := os.ReadFile(file); string(text) != promise {
			t.Fatalf("%s: the promise became %q", step.name, text)
		}
	}
}
