package torture

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Each fault changes one piece of the real source, at build time only. One build
// holds them all: in the broken text, $sound is the text that it replaces, and
// $on is true in the run that tests this fault.
var planted = []struct {
	name          string
	caughtBy      Check
	file          string
	sound, broken string
}{
	{
		"copies pass", NoDuplicate, "internal/service/flood/log.go",
		"b.Index <= s.high.index ||", "b.Index < s.high.index || !$on && $sound",
	},
	{
		"gaps go unreported", NoSilentLoss, "internal/service/flood/reader.go",
		"return d, s.read.owed && d.First <= d.Last", "$sound && !$on",
	},
	{
		"the reader takes turns between senders", CausalOrder, "internal/service/flood/reader.go",
		"case r.pos < st.head:", `$sound
			if a, b := st.at(r.pos), st.at(r.pos+1); $on && r.pos+1 < st.head && a.sender != b.sender {
				*a, *b = *b, *a
			}`,
	},
	{
		"a newcomer states gaps at once", NoNeedlessGap, "internal/service/flood/feed.go",
		"len(floors) == 0", "$sound || $on",
	},
	{
		"a wave waits for nobody", Flush, "internal/service/flood/waves.go",
		"s.head <= beyond.stored", "$sound || $on",
	},
	{
		"a lone member vouches for all", HonestFlush, "internal/engine/flush.go",
		"vouches && e.solitude.cut", "$sound && !$on",
	},
	{
		"a member that retains less states gaps", NoLossByOthers, "internal/service/flood/feed.go",
		"within.lessThan(f.expects)", "!$on && ($sound)",
	},
	{
		"senders outwait every reader", NoLongStop, "internal/service/flood/flush.go",
		"reach.idle && len", "!$on && $sound",
	},
	{
		"a clock that stood still is trusted", NoSilentLoss, "internal/service/flood/read.go",
		"l.reader.owedFrom = -clock.Never", "if !$on { $sound }",
	},
	{
		"a parent takes no slot", Neighbors, "internal/hmtp/view.go",
		"n--", "if !$on { $sound }",
	},
	{
		"no root yields", OneTree, "internal/hmtp/merge.go",
		"t.consider(s, a)", "if !$on { $sound }",
	},
	{
		"all who see a loop break it", OneBreaker, "internal/loopdetect/loopdetect.go",
		"at >= 0 && (newParent ||", "$sound $on ||",
	},
	{
		"classes count for nothing", ClassOrder, "internal/refine/class.go",
		"return r.parentClass() < r.cfg.Class", "$sound && !$on",
	},
}

// buildDamaged builds the hunter against a protocol with the planted faults.
func buildDamaged(t *testing.T) (program string) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	sources := map[string]string{}
	for i, fault := range planted {
		path, err := filepath.Abs(filepath.Join("..", "..", "..", fault.file))
		must(err)
		if sources[path] == "" {
			source, err := os.ReadFile(path)
			must(err)
			sources[path] = string(source)
		}
		if n := strings.Count(sources[path], fault.sound); n != 1 {
			t.Fatalf("%s holds %q %d times, want once: adapt the fault %q to the source", fault.file, fault.sound, n, fault.name)
		}
		broken := strings.NewReplacer("$sound", fault.sound, "$on", fmt.Sprintf(`(planted == "%d")`, i)).Replace(fault.broken)
		sources[path] = strings.Replace(sources[path], fault.sound, broken, 1)
		pkg := filepath.Dir(path)
		sources[filepath.Join(pkg, "planted.go")] = fmt.Sprintf(`package %s; import "os"; var planted = os.Getenv("PLANTED")`, filepath.Base(pkg))
	}
	dir, replace := t.TempDir(), map[string]string{}
	for path, source := range sources {
		replace[path] = filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		must(os.WriteFile(replace[path], []byte(source), 0o600))
	}
	overlay, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "hunt.exe")
	text, err := json.Marshal(map[string]map[string]string{"Replace": replace})
	must(err)
	must(os.WriteFile(overlay, text, 0o600))
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-overlay", overlay, "-o", program, "./testdata/hunt").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return program
}

func TestPlantedFaultsAreCaught(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the protocol a second time")
	}
	hunter := buildDamaged(t)
	for i, fault := range planted {
		t.Run(fault.name, func(t *testing.T) {
			t.Parallel()
			cmd := exec.CommandContext(t.Context(), hunter, string(fault.caughtBy))
			cmd.Env = append(os.Environ(), fmt.Sprint("PLANTED=", i), "GOGC=800")
			out, err := cmd.CombinedOutput()
			if t.Logf("%s", out); err != nil {
				t.Error(err)
			}
		})
	}
}
