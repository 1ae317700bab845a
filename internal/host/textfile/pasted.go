package textfile

import (
	"bytes"
	"fmt"
)

// Explain adds to a parser's error the first trace in text of a copy from a web
// page or a word processor, which is hard to see and which no parser names.
func Explain(err error, text []byte) error {
	number := 0
	for line := range bytes.Lines(text) {
		number++
		switch {
		case bytes.HasPrefix(line, []byte("#")): // a comment may hold anything
		case bytes.HasPrefix(line, []byte("```")):
			return fmt.Errorf("%w (line %d has a Markdown fence: remove it)", err, number)
		case bytes.ContainsRune(line, '\u00a0'):
			return fmt.Errorf("%w (line %d has a no-break space: type a plain one)", err, number)
		case bytes.ContainsAny(line, "“”"):
			return fmt.Errorf("%w (line %d has curly quotes: type straight ones)", err, number)
		}
	}
	return err
}
