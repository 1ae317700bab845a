package experiment

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

const maxResultBytes = 64 << 20

// LoadResults reads every run in a folder or below it, or the one in a JSON file.
func LoadResults(path string) (results []*Result, err error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no folder %s; name one that yoidlab run or yoidlab sim --out wrote", path)
	} else if err != nil {
		return nil, err
	}
	paths := []string{path}
	if info.IsDir() {
		if paths, err = findResults(path); err != nil {
			return nil, err
		}
	}
	for _, path := range paths {
		text, err := textfile.Read(path, maxResultBytes)
		if err != nil {
			return nil, err
		}
		result, err := parseResult(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		results = append(results, result)
	}
	return results, nil
}

func findResults(folder string) (paths []string, err error) {
	err = fs.WalkDir(os.DirFS(folder), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == resultFile {
			paths = append(paths, filepath.Join(folder, path))
		}
		return err
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", folder, err)
	case len(paths) == 0:
		return nil, fmt.Errorf("%s holds no %s; name a folder that yoidlab run or yoidlab sim --out wrote", folder, resultFile)
	case len(paths) > maxRuns:
		return nil, fmt.Errorf("%s holds over %d runs; name a folder within it", folder, maxRuns)
	}
	return paths, nil
}

func parseResult(text []byte) (*Result, error) {
	var r Result
	err := json.Unmarshal(text, &r)
	switch {
	case r.Version > resultVersion: // then err may be only a field that has changed
		return nil, fmt.Errorf("this yoidlab reads results of version %d, not %d; use the one that wrote them", resultVersion, r.Version)
	case err != nil:
		return nil, fmt.Errorf("not a result of yoidlab, or a damaged one: %w", err)
	case r.Version != resultVersion || r.Kind != Simulated && r.Kind != Real || len(r.Settings) == 0:
		return nil, errors.New("not a result of yoidlab: it lacks the version, the kind or the settings")
	case !isTree(r.Tree):
		return nil, errors.New("the result is damaged: its members form no tree")
	}
	slices.Sort(r.Senders)
	return &r, nil
}

func isTree(nodes []Node) bool {
	children, listed := map[int][]int{}, map[int]bool{}
	for _, n := range nodes {
		if n.Host < 0 || listed[n.Host] {
			return false
		}
		children[n.Parent], listed[n.Host] = append(children[n.Parent], n.Host), true
	}
	reached := children[noParent]
	for i := 0; i < len(reached); i++ {
		reached = append(reached, children[reached[i]]...)
	}
	return len(children[noParent]) <= 1 && len(reached) == len(nodes)
}
