package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

const (
	maxConfigSize = 1 << 20
	maxKeyLength  = 64
)

func readConfig(settings *viper.Viper, path string) error {
	text, err := textfile.Read(path, maxConfigSize)
	if err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
	if decoders[format] == nil {
		return fmt.Errorf("%s: cannot tell its format; end its name in .yaml, .toml or .json", path)
	}
	settings.SetConfigType(format)
	if err := settings.ReadConfig(bytes.NewReader(text)); err != nil {
		if parse, ok := errors.AsType[viper.ConfigParseError](err); ok {
			err = parse.Unwrap()
		}
		return fmt.Errorf("%s: %w", path, textfile.Explain(err, text))
	}
	return nil
}

// literalDecoders replaces viper's decoders, which would turn the secret 0123
// into 83. Each value comes out as a string, a []string, a reformatted or a groupList.
type literalDecoders struct{}

// reformatted is a value whose spelling in the file the parser did not keep.
type reformatted string

// table is what viper decodes into.
type table = map[string]any

type decoder func(text []byte, into table) error

func (d decoder) Decode(text []byte, into table) error { return d(text, into) }

var decoders = map[string]decoder{"yaml": decodeYAML, "yml": decodeYAML, "toml": decodeTOML, "json": decodeJSON}

func (literalDecoders) Decoder(format string) (viper.Decoder, error) { return decoders[format], nil }

// flagName reads Max_Neighbors as max-neighbors.
func flagName(key string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "_", "-")
}

var errLongKey = fmt.Errorf("a key is longer than %d bytes; keys are the names of flags", maxKeyLength)

func put(into table, key string, value any) error {
	key = flagName(key)
	_, isGroups := value.(groupList)
	switch _, twice := into[key]; {
	case len(key) > maxKeyLength:
		return errLongKey
	case key == configFlag:
		return errors.New("one settings file cannot name another; remove the key config")
	case key == groupsKey && !isGroups:
		return errGroupsShape
	case twice:
		return fmt.Errorf("%s is set twice; keep one", key)
	}
	into[key] = value
	return nil
}

func decodeYAML(text []byte, into table) error {
	var lines [][]rune
	for line := range bytes.Lines(text) {
		lines = append(lines, bytes.Runes(line))
	}
	var shape textfile.Shape
	documents := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		switch err := documents.Decode(&document); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil && strings.Contains(err.Error(), "unknown anchor"):
			// The parser's message would quote the value, perhaps a secret.
			return errors.New("a value begins with *; put it in quotes")
		case err != nil:
			return err
		}
		top := document.Content[0]
		if err := shape.YAML(top); err != nil {
			return err
		}
		if top.Kind != yaml.MappingNode && top.Tag != "!!null" {
			return fmt.Errorf(`line %d: expected lines of the form "key: value"`, top.Line)
		}
		if err := putYAML(into, top, lines, true); err != nil {
			return err
		}
	}
}

func putYAML(into table, mapping *yaml.Node, lines [][]rune, top bool) error {
	for pair := range slices.Chunk(mapping.Content, 2) {
		key, node := pair[0], pair[1]
		var (
			value any
			err   error
		)
		if top && flagName(key.Value) == groupsKey {
			if value, err = yamlGroups(node, lines); err != nil {
				return err
			}
		} else if value, err = yamlValue(node, lines); err != nil {
			return fmt.Errorf("line %d: %.*s %w", key.Line, maxKeyLength, key.Value, err)
		}
		if err := put(into, key.Value, value); err != nil {
			return fmt.Errorf("line %d: %w", key.Line, err)
		}
	}
	return nil
}

func yamlGroups(node *yaml.Node, lines [][]rune) (groupList, error) {
	if node.Kind != yaml.SequenceNode {
		return nil, fmt.Errorf("line %d: %w", node.Line, errGroupsShape)
	}
	list := make(groupList, len(node.Content))
	for i, entry := range node.Content {
		if entry.Kind != yaml.MappingNode {
			return nil, fmt.Errorf("line %d: %w", entry.Line, errGroupsShape)
		}
		list[i] = table{}
		if err := putYAML(list[i], entry, lines, false); err != nil {
			return nil, err
		}
	}
	return list, nil
}

func yamlValue(node *yaml.Node, lines [][]rune) (any, error) {
	if node.Kind != yaml.SequenceNode {
		return yamlText(node, lines)
	}
	list := make([]string, len(node.Content))
	for i, item := range node.Content {
		var err error
		if list[i], err = yamlText(item, lines); err != nil {
			return nil, err
		}
	}
	return list, nil
}

var errNested = errors.New("must be a plain value or a list of them; settings have no sections but groups")

// yamlText returns a quoted value, or one that stands in lines exactly as it is read.
func yamlText(node *yaml.Node, lines [][]rune) (string, error) {
	switch {
	case node.Kind == yaml.MappingNode || node.Kind == yaml.SequenceNode:
		return "", errNested
	case node.Style == yaml.SingleQuotedStyle || node.Style == yaml.DoubleQuotedStyle:
		return node.Value, nil
	case node.Tag == "!!null":
		return "", errors.New("has no value; remove the key, or put its value in quotes")
	}
	var written []rune
	if node.Line <= len(lines) && node.Column <= len(lines[node.Line-1]) {
		written = lines[node.Line-1][node.Column-1:]
	}
	value := []rune(node.Value)
	literal := len(value) <= len(written) && slices.Equal(written[:len(value)], value)
	if node.Style != 0 || node.Anchor != "" || !literal || isTightComment(written[len(value):]) {
		return "", errors.New("holds a sign that means something in YAML, such as ! & | or #; put the value in quotes")
	}
	return node.Value, nil
}

// isTightComment reports whether a line goes on with what may as well be the rest
// of a value: "pass #1". It reads no further, since one line may hold a long list.
func isTightComment(rest []rune) bool {
	isText := func(r rune) bool { return r != ' ' && r != '\t' && r != '\n' }
	at := slices.IndexFunc(rest, isText)
	return at > 0 && rest[at] == '#' && at+1 < len(rest) && isText(rest[at+1])
}

func decodeTOML(text []byte, into table) error {
	if err := checkTOMLShape(text); err != nil {
		return err
	}
	var parsed table
	if err := toml.Unmarshal(text, &parsed); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := syntax.Position()
			// The parser's message may quote the value, perhaps a secret.
			return fmt.Errorf(`line %d is not valid TOML; write key = "value", with the quotes`, line)
		}
		return err
	}
	return putTOML(into, parsed, true)
}

func putTOML(into, parsed table, top bool) error {
	for _, key := range slices.Sorted(maps.Keys(parsed)) {
		value := parsed[key]
		if entries, isList := value.([]any); isList && top && flagName(key) == groupsKey {
			list, err := readGroups(entries, func(into table, entry any) error {
				if settings, ok := entry.(table); ok {
					return putTOML(into, settings, false)
				}
				return errGroupsShape
			})
			if err != nil {
				return err
			}
			value = list
		}
		if err := putParsed(into, key, value); err != nil {
			return err
		}
	}
	return nil
}

func readGroups[Entry any](entries []Entry, read func(into table, entry Entry) error) (groupList, error) {
	list := make(groupList, len(entries))
	for i, entry := range entries {
		list[i] = table{}
		if err := read(list[i], entry); err != nil {
			return nil, fmt.Errorf("group %d: %w", i+1, err)
		}
	}
	return list, nil
}

func decodeJSON(text []byte, into table) error {
	if err := checkJSONShape(text); err != nil {
		return err
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		return fmt.Errorf("line %d: %w", 1+bytes.Count(text[:syntax.Offset], []byte("\n")), syntax)
	}
	return putJSON(into, text, true)
}

// putJSON goes key by key, because Unmarshal hides a key that is set twice.
func putJSON(into table, text []byte, top bool) error {
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	if first, err := tokens.Token(); err != nil || first != json.Delim('{') {
		return errors.New(`expected an object of the form {"key": "value"}`)
	}
	for tokens.More() {
		key, err := tokens.Token()
		if err != nil {
			return err
		}
		var value any
		if top && flagName(fmt.Sprint(key)) == groupsKey {
			value, err = jsonGroups(tokens)
		} else {
			err = tokens.Decode(&value)
		}
		if err != nil {
			return err
		}
		if err := putParsed(into, fmt.Sprint(key), value); err != nil {
			return err
		}
	}
	return nil
}

func jsonGroups(tokens *json.Decoder) (groupList, error) {
	var entries []json.RawMessage
	if tokens.Decode(&entries) != nil {
		return nil, errGroupsShape
	}
	return readGroups(entries, func(into table, entry json.RawMessage) error { return putJSON(into, entry, false) })
}

func putParsed(into table, key string, value any) error {
	if len(key) > maxKeyLength {
		return errLongKey
	}
	switch value := value.(type) {
	case nil:
		return fmt.Errorf("%s has no value; remove the key, or give it one", key)
	case table:
		return fmt.Errorf("%s %w", key, errNested)
	case string, groupList:
		return put(into, key, value)
	case json.Number:
		return put(into, key, value.String())
	case []any:
		list := make([]string, len(value))
		for i, item := range value {
			switch item.(type) {
			case nil, table, []any:
				return fmt.Errorf("%s %w", key, errNested)
			}
			list[i] = fmt.Sprint(item)
		}
		return put(into, key, list)
	}
	return put(into, key, reformatted(fmt.Sprint(value)))
}
