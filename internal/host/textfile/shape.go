package textfile

import (
	"fmt"

	"go.yaml.in/yaml/v3"
)

// The limits of a settings or scenario file. Its size alone bounds neither a
// parser's stack nor work that grows faster than the number of keys.
const (
	MaxDepth  = 8
	MaxKeys   = 10_000
	MaxValues = 100_000
)

// Shape counts a file's parts, and fails at the first that is beyond a limit.
// The depth of a part is the number of lists and sections around it, the file
// included.
type Shape struct{ keys, values int }

// Key counts a key.
func (s *Shape) Key(depth int) error {
	if s.keys++; s.keys > MaxKeys {
		return fmt.Errorf("it has more than the limit of %d keys; check that it is the right file", MaxKeys)
	}
	return checkDepth(depth)
}

// Value counts a plain value, a list or a section.
func (s *Shape) Value(depth int) error {
	if s.values++; s.values > MaxValues {
		return fmt.Errorf("it has more than the limit of %d values; check that it is the right file", MaxValues)
	}
	return checkDepth(depth)
}

func checkDepth(depth int) error {
	if depth > MaxDepth {
		return fmt.Errorf("it is nested deeper than the limit of %d levels; check its brackets and indentation", MaxDepth)
	}
	return nil
}

// YAML counts a document's top node and all below it. An alias counts as what it
// stands for, so one that holds itself is too deep.
func (s *Shape) YAML(top *yaml.Node) error { return s.yamlNode(top, 0, s.Value) }

func (s *Shape) yamlNode(node *yaml.Node, depth int, count func(depth int) error) error {
	if err := count(depth); err != nil {
		return fmt.Errorf("line %d: %w", node.Line, err)
	}
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	for i, child := range node.Content {
		count := s.Value
		if node.Kind == yaml.MappingNode && i%2 == 0 {
			count = s.Key
		}
		if err := s.yamlNode(child, depth+1, count); err != nil {
			return err
		}
	}
	return nil
}
