package cli

import (
	"bytes"
	"encoding/json"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

// checkTOMLShape goes before toml.Unmarshal, which recurses on dotted keys and
// compares each key with all earlier ones. Syntax errors are left to that.
func checkTOMLShape(text []byte) error {
	var (
		shape   tomlShape
		parser  unstable.Parser
		section int // the depth of the last [header]
		err     error
	)
	for parser.Reset(text); err == nil && parser.NextExpression(); {
		if line := parser.Expression(); line.Kind == unstable.KeyValue {
			err = shape.node(line, section)
		} else {
			section, err = shape.key(line, 0)
		}
	}
	return err
}

type tomlShape struct{ textfile.Shape }

// key returns the depth of a dotted key's last part.
func (s *tomlShape) key(node *unstable.Node, depth int) (_ int, err error) {
	for parts := node.Key(); err == nil && parts.Next(); {
		depth++
		err = s.Key(depth)
	}
	return depth, err
}

func (s *tomlShape) node(node *unstable.Node, depth int) error {
	if node.Kind == unstable.KeyValue {
		depth, err := s.key(node, depth)
		if err != nil {
			return err
		}
		return s.node(node.Value(), depth)
	}
	err := s.Value(depth)
	if node.Kind == unstable.Array {
		depth++
	}
	for children := node.Children(); err == nil && children.Next(); {
		err = s.node(children.Node(), depth)
	}
	return err
}

// checkJSONShape leaves syntax errors to the decoder.
func checkJSONShape(text []byte) error {
	var (
		shape textfile.Shape
		open  []json.Delim
		atKey bool
	)
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	for token, bad := tokens.Token(); bad == nil; token, bad = tokens.Token() {
		var err error
		delim, isDelim := token.(json.Delim)
		wasKey := atKey && !isDelim
		switch {
		case delim == '}' || delim == ']':
			open = open[:len(open)-1]
		case wasKey:
			err = shape.Key(len(open))
		default:
			if err = shape.Value(len(open)); isDelim {
				open = append(open, delim)
			}
		}
		if err != nil {
			return err
		}
		atKey = !wasKey && len(open) > 0 && open[len(open)-1] == '{'
	}
	return nil
}
