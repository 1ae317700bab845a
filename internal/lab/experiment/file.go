package experiment

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

const (
	maxScenarioBytes = 1 << 20
	scenarioVersion  = "1"
	versionKey       = "version"
	faultsKey        = "faults"
)

// LoadScenario reads a scenario file.
func LoadScenario(path string) (*Scenario, error) {
	text, err := textfile.Read(path, maxScenarioBytes)
	if err != nil {
		return nil, err
	}
	return ParseScenario(text, path)
}

// ParseScenario reads the YAML text of the file at path. A network file that it
// names is found from that file's folder.
func ParseScenario(text []byte, path string) (*Scenario, error) {
	entries, err := decodeEntries(text)
	if err != nil && slices.Contains([]string{".csv", ".tsv", ".gml"}, strings.ToLower(filepath.Ext(path))) {
		return nil, fmt.Errorf("%s is no scenario; a network file goes after --network", path)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, textfile.Explain(err, text))
	}
	// The version goes first: a later one's keys are no typos.
	if i := slices.IndexFunc(entries, func(e entry) bool { return e.key == versionKey }); i < 0 {
		return nil, fmt.Errorf(`%s: not a scenario, or it lacks the line "version: %s"`, path, scenarioVersion)
	} else if version := entries[i].value; strings.TrimSpace(version.Value) != scenarioVersion {
		return nil, fmt.Errorf("%s: line %d: this yoidlab reads scenarios of version %s, not %q", path, version.Line, scenarioVersion, version.Value)
	}
	s := NewScenario()
	for _, e := range entries {
		if err := s.apply(e, path); err != nil {
			return nil, err
		}
	}
	if s.network != "" && !isGenerated(s.network) && !filepath.IsAbs(s.network) {
		s.network = filepath.Join(filepath.Dir(path), s.network)
	}
	return s, nil
}

type entry struct {
	key   string
	line  int
	value *yaml.Node
}

func normalKey(key string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "_", "-")
}

func decodeEntries(text []byte) ([]entry, error) {
	var entries []entry
	var shape textfile.Shape
	lineOf := map[string]int{}
	for documents := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := documents.Decode(&document); errors.Is(err, io.EOF) {
			return entries, nil
		} else if err != nil {
			return nil, fmt.Errorf(`%s; write "key: value", indent with spaces, and put a value that holds ": " in quotes`, strings.TrimPrefix(err.Error(), "yaml: "))
		}
		top := document.Content[0]
		if err := shape.YAML(top); err != nil {
			return nil, err
		}
		if top.Kind != yaml.MappingNode && top.Tag != "!!null" {
			return nil, fmt.Errorf(`line %d: a scenario consists of lines of the form "key: value"; a network file goes after --network`, top.Line)
		}
		for pair := range slices.Chunk(top.Content, 2) {
			e := entry{normalKey(pair[0].Value), pair[0].Line, pair[1]}
			if first, twice := lineOf[e.key]; twice {
				return nil, fmt.Errorf("line %d: %.40s is already set at line %d; keep one", e.line, e.key, first)
			}
			if e.value.Kind == yaml.AliasNode {
				e.value = e.value.Alias
			}
			lineOf[e.key], entries = e.line, append(entries, e)
		}
	}
}

func (s *Scenario) apply(e entry, path string) error {
	origin := fmt.Sprintf("%s: line %d: %.40s", path, e.line, e.key)
	items := []*yaml.Node{e.value}
	if e.value.Kind == yaml.SequenceNode && (e.key == faultsKey || e.key == "hosts") {
		items = e.value.Content
	}
	if e.key == versionKey || e.key == faultsKey && e.value.Tag == "!!null" {
		return nil
	}
	var values []string
	for _, item := range items {
		switch {
		case e.key == faultsKey && item.Kind != yaml.ScalarNode:
			return fmt.Errorf(`%s: line %d: write each fault as one line, such as "- at 5m crash 10%%"`, path, item.Line)
		case e.key == faultsKey:
			if err := s.AddFault(item.Value, fmt.Sprintf("%s: line %d", path, item.Line)); err != nil {
				return err
			}
		case !s.has(e.key): // Set suggests the right key
		case item.Kind != yaml.ScalarNode || item.Tag == "!!null":
			return fmt.Errorf("%s: takes one plain value", origin)
		}
		values = append(values, item.Value)
	}
	if e.key == faultsKey {
		return nil
	}
	return s.Set(e.key, strings.Join(values, ","), origin)
}

func (s *Scenario) has(name string) bool {
	return slices.ContainsFunc(s.settings(), func(setting setting) bool { return setting.name == name })
}
