package topology

import (
	"fmt"
	"html"
	"regexp"
	"strings"
	"unicode"
)

// maxGMLDepth is far beyond graph, node, graphics, line, point.
const maxGMLDepth = 32

// gmlEntry is a key with either a value or a list of entries.
type gmlEntry struct {
	line       int
	key, value string // the key in lower case
	list       []gmlEntry
}

// find returns the first entry in the list that has one of the keys, trying
// them in order.
func (e gmlEntry) find(keys ...string) (gmlEntry, bool) {
	for _, key := range keys {
		for _, inner := range e.list {
			if inner.key == key {
				return inner, true
			}
		}
	}
	return gmlEntry{}, false
}

var gmlStart = regexp.MustCompile(`(?im)^\s*graph\s*\[`)

func looksLikeGML(text string) bool {
	const head = 4096
	return gmlStart.MatchString(text[:min(len(text), head)])
}

type gmlScanner struct {
	rest string
	line int
}

// token returns a bracket, a quoted string or a word, and "" at the end.
func (s *gmlScanner) token() (string, error) {
	for {
		s.take(len(s.rest) - len(strings.TrimLeftFunc(s.rest, unicode.IsSpace)))
		switch {
		case s.rest == "":
			return "", nil
		case s.rest[0] == '#':
			comment, _, _ := strings.Cut(s.rest, "\n")
			s.take(len(comment))
		case s.rest[0] == '[' || s.rest[0] == ']':
			return s.take(1), nil
		case s.rest[0] == '"':
			length := strings.IndexByte(s.rest[1:], '"')
			if length < 0 {
				return "", fmt.Errorf("line %d: a quotation mark is never closed", s.line)
			}
			return s.take(length + 2), nil
		default:
			length := strings.IndexFunc(s.rest, func(r rune) bool { return r == '[' || r == ']' || unicode.IsSpace(r) })
			if length < 0 {
				length = len(s.rest)
			}
			return s.take(length), nil
		}
	}
}

func (s *gmlScanner) take(n int) string {
	taken := s.rest[:n]
	s.rest, s.line = s.rest[n:], s.line+strings.Count(taken, "\n")
	return taken
}

// list reads entries up to the bracket that closes the one just read.
func (s *gmlScanner) list(depth int) ([]gmlEntry, error) {
	opened := s.line
	if depth > maxGMLDepth {
		return nil, fmt.Errorf("line %d: lists are nested more than %d deep: a ] is missing", opened, maxGMLDepth)
	}
	var entries []gmlEntry
	for {
		key, err := s.token()
		switch {
		case err != nil:
			return nil, err
		case key == "]":
			return entries, nil
		case key == "":
			return nil, fmt.Errorf("line %d: this [ is never closed: is the file cut short?", opened)
		case !unicode.IsLetter(rune(key[0])) && key[0] != '_':
			return nil, fmt.Errorf("line %d: found %.40q where a key should be: put values with spaces in quotation marks", s.line, key)
		}
		entry := gmlEntry{line: s.line, key: strings.ToLower(key)}
		value, err := s.token()
		switch {
		case err != nil:
			return nil, err
		case value == "" || value == "]":
			return nil, fmt.Errorf("line %d: %.40q has no value", entry.line, key)
		case value == "[":
			if entry.list, err = s.list(depth + 1); err != nil {
				return nil, err
			}
		default:
			entry.value = html.UnescapeString(strings.Trim(value, `"`))
		}
		entries = append(entries, entry)
	}
}
