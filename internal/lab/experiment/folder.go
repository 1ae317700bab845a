package experiment

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/wire/event"
)

// Files of a result folder that programs read back.
const (
	resultFile   = "result.json"
	scenarioFile = "scenario.yaml"
	matrixFile   = "rtt.csv"
	// MetricsFile has a row for each run in its folder or below.
	MetricsFile = "metrics.csv"
)

// Folder is a result being written. Logs go to disk as they come, since they can
// be far larger than the Result. Write errors are kept for Finish. A nil Folder
// logs nothing.
type Folder struct {
	path                      string
	events, trees, deliveries *table
	lastTree                  []int
}

// CheckFolder says why results cannot go to path, before a long run finds out.
func CheckFolder(path string) error {
	entries, err := os.ReadDir(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("results cannot go to %s; name a new folder (%w)", path, err)
	}
	if len(entries) > 0 {
		return fmt.Errorf("the folder %s is not empty; name a new one, or remove it first", path)
	}
	return nil
}

// CreateFolder begins a result in a new or empty folder.
func CreateFolder(path string, withDeliveries bool) (*Folder, error) {
	if err := CheckFolder(path); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o777); err != nil {
		return nil, err
	}
	f := &Folder{path: path}
	f.events = f.table("events.csv", "t_s", "host", "stay", "event", "cause", "other_host")
	f.trees = f.table("trees.csv", "t_s", "host", "parent")
	if withDeliveries {
		f.deliveries = f.table("deliveries.csv", "sent_s", "delay_ms", "sender", "stay", "message", "receiver")
	}
	return f, nil
}

func (f *Folder) table(name string, columns ...string) *table {
	return createTable(filepath.Join(f.path, name), columns)
}

func seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', 6, 64) }
func milliseconds(d time.Duration) string {
	return strconv.FormatFloat(millis(d), 'f', 3, 64)
}

func (f *Folder) event(now time.Duration, host, stay int, e event.Event, otherHost int) {
	if f == nil {
		return
	}
	other := ""
	if otherHost >= 0 {
		other = strconv.Itoa(otherHost)
	}
	f.events.add(seconds(now), strconv.Itoa(host), strconv.Itoa(stay), textCell(string(e.Kind)), textCell(string(e.Cause)), other)
}

func (f *Folder) delivery(sentAt, now time.Duration, sender, stay, message, receiver int) {
	if f != nil && f.deliveries != nil {
		f.deliveries.add(seconds(sentAt), milliseconds(now-sentAt), strconv.Itoa(sender), strconv.Itoa(stay), strconv.Itoa(message), strconv.Itoa(receiver))
	}
}

// tree logs a snapshot that differs from the one before.
func (f *Folder) tree(now time.Duration, t *tree, hosts []int) {
	if f == nil || slices.Equal(t.parent, f.lastTree) {
		return
	}
	f.lastTree = t.parent
	for member, parent := range t.parent {
		if parent >= 0 {
			parent = hosts[parent]
		}
		if parent != outside {
			f.trees.add(seconds(now), strconv.Itoa(hosts[member]), strconv.Itoa(parent))
		}
	}
}

// Discard removes what a run without a result has logged.
func (f *Folder) Discard() {
	if f == nil {
		return
	}
	for _, t := range []*table{f.events, f.trees, f.deliveries} {
		if t != nil {
			_, _ = t.close(), os.Remove(t.path)
		}
	}
	_ = os.Remove(f.path) // only if it is empty
}

// Finish writes the rest. One file's failure does not cost the others.
func (f *Folder) Finish(r *Result) error {
	if f == nil {
		return nil
	}
	encoded, err := json.Marshal(r)
	if err == nil {
		err = os.WriteFile(filepath.Join(f.path, resultFile), append(encoded, '\n'), 0o666)
	}
	errs := []error{
		err, f.events.close(), f.trees.close(), f.deliveries.close(),
		os.WriteFile(filepath.Join(f.path, scenarioFile), r.scenarioText(f.path), 0o666),
		WriteMetrics(f.path, []*Result{r}),
		writeRecords(filepath.Join(f.path, "timeline.csv"), r.Timeline),
		writeRecords(filepath.Join(f.path, "tree.csv"), r.Tree),
	}
	if r.Kind == Real {
		errs = append(errs, writeRecords(filepath.Join(f.path, "agents.csv"), r.Agents), f.writeMatrix(r))
	}
	return errors.Join(errs...)
}

// writeMatrix names the unit in the corner, which a LAN's small values need.
func (f *Folder) writeMatrix(r *Result) error {
	n, labels := r.measured.Hosts(), []string{"rtt_ms"}
	for host := range n {
		labels = append(labels, textCell(r.measured.Label(host)))
	}
	t := f.table(matrixFile, labels...)
	for from := range n {
		row := []string{labels[from+1]}
		for to := range n {
			row = append(row, milliseconds(2*r.measured.Delay(from, to)))
		}
		t.add(row...)
	}
	return t.close()
}

// scenarioText is the file in folder that repeats the run in the simulator.
func (r *Result) scenarioText(folder string) []byte {
	text := fmt.Appendf(nil, "%s: %s\n", versionKey, scenarioVersion)
	listing := false
	for _, s := range r.Settings {
		if s.Name == "network" && r.Kind == Simulated && !isGenerated(s.Value) {
			s.Value = pathFrom(folder, s.Value)
		}
		if s.Name != faultFlag {
			text = fmt.Appendf(text, "%s: %q\n", s.Name, s.Value)
			continue
		}
		if !listing {
			text, listing = fmt.Appendf(text, "%s:\n", faultsKey), true
		}
		text = fmt.Appendf(text, "  - %q\n", s.Value)
	}
	return text
}

// pathFrom is how a file in folder names path.
func pathFrom(folder, path string) string {
	from, errFrom := filepath.Abs(folder)
	to, errTo := filepath.Abs(path)
	if errFrom != nil || errTo != nil || filepath.IsAbs(path) {
		return path
	}
	if relative, err := filepath.Rel(from, to); err == nil {
		return filepath.ToSlash(relative)
	}
	return to
}

// Build names this program's version, for the record.
func Build() string {
	version := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		version = info.Main.Version // holds the commit, if it is known
	}
	return fmt.Sprintf("%s %s %s/%s", version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// table is a CSV file that keeps its first error for close.
type table struct {
	path string
	file *os.File
	rows *csv.Writer
	err  error
}

func createTable(path string, columns []string) *table {
	t := &table{path: path}
	t.file, t.err = os.Create(path)
	t.rows = csv.NewWriter(t.file)
	t.add(columns...)
	return t
}

func (t *table) add(cells ...string) {
	if t.err == nil {
		t.err = t.rows.Write(cells)
	}
}

func (t *table) close() error {
	if t == nil {
		return nil
	}
	if t.file == nil {
		return t.err
	}
	t.rows.Flush()
	return errors.Join(t.rows.Error(), t.file.Close())
}

// textCell keeps a spreadsheet from taking someone's text for a formula.
func textCell(text string) string {
	if trimmed := strings.TrimLeft(text, " \t\r\n"); trimmed != "" && strings.ContainsRune("=+-@", rune(trimmed[0])) {
		return "'" + text
	}
	return text
}
