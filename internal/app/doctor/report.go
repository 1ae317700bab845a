package doctor

import (
	"fmt"
	"io"
	"strings"

	"github.com/yoidnet/overlay/internal/host/meter"
)

// Level says how a check came out.
type Level string

// The levels. NotChecked says nothing either way.
const (
	OK         Level = "ok"
	Warning    Level = "warning"
	Problem    Level = "problem"
	NotChecked Level = "not checked"
)

// Finding is the outcome of one check.
type Finding struct {
	Level Level `json:"level"`
	// Code stays the same from version to version; docs/operations.md lists them.
	Code   string `json:"code"`
	Detail string `json:"detail"`
	// Next is what to do about it. Only OK has none.
	Next string `json:"next,omitempty"`
}

func ok(code, format string, args ...any) Finding { return find(OK, code, format, args...) }

func find(level Level, code, format string, args ...any) Finding {
	return Finding{Level: level, Code: code, Detail: meter.Printable(fmt.Sprintf(format, args...))}
}

func (f Finding) next(format string, args ...any) Finding {
	f.Next = meter.Printable(fmt.Sprintf(format, args...))
	return f
}

// unchecked is a check that an earlier problem has made impossible.
func unchecked(check, needs string) Finding {
	return find(NotChecked, check+"-unchecked", "it needs %s", needs).next("fix the problem above, and run this again")
}

const (
	lineWidth = 100
	codeWidth = 22
	textStart = len(NotChecked) + 2 + codeWidth + 2
)

// Print writes the finding in columns.
func (f Finding) Print(w io.Writer) error {
	text := wrap(f.Detail)
	if f.Next != "" {
		text = append(text, wrap("Next: "+f.Next)...)
	}
	_, err := fmt.Fprintf(w, "%-*s  %-*s  %s\n", len(NotChecked), f.Level, codeWidth, f.Code,
		strings.Join(text, "\n"+strings.Repeat(" ", textStart)))
	return err
}

func wrap(text string) (lines []string) {
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && textStart+len(lines[last])+1+len(word) <= lineWidth {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

// some lists the first few items, and says how many more there are.
func some[T any](items []T, describe func(T) string) string {
	const shown = 5
	var parts []string
	for _, item := range items[:min(len(items), shown)] {
		parts = append(parts, describe(item))
	}
	if len(items) > shown {
		parts = append(parts, fmt.Sprintf("and %d more", len(items)-shown))
	}
	return strings.Join(parts, ", ")
}
