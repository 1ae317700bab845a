package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/spf13/cobra"
)

// runBridge runs a command that notes its settings. The group "down" fails, and
// the group "up" runs until it is told to stop.
func runBridge(t *testing.T, args ...string) (runs []string, stderr string, status int) {
	t.Helper()
	var mu sync.Mutex
	build := func() *cobra.Command {
		cmd := &cobra.Command{Use: "bridge", Args: cobra.ExactArgs(1)}
		flags := cmd.Flags()
		secret, device, specs := flags.String("secret", "", ""), flags.String("interface", "", ""), flags.StringSlice("spec", nil, "")
		flags.String("secret-file", "", "")
		flags.String("http", "", "")
		flags.Duration("pause", 0, "")
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			switch args[0] {
			case "down":
				return errors.New("no answer")
			case "up":
				<-cmd.Context().Done()
			}
			chosen, err := OneOf(flags, "secret", "secret-file")
			mu.Lock()
			defer mu.Unlock()
			runs = append(runs, fmt.Sprint(args[0], " ", chosen, " ", *secret, " ", *device, " ", *specs))
			return err
		}
		return cmd
	}
	var errs strings.Builder
	root := &cobra.Command{Use: "prog"}
	root.AddCommand(PerGroup(build, "http"))
	root.SetArgs(append([]string{"bridge"}, args...))
	root.SetErr(&errs)
	status = execute(t.Context(), root)
	slices.Sort(runs)
	return runs, errs.String(), status
}

func TestEachGroupHasItsOwnSettingsOverTheCommonOnes(t *testing.T) {
	t.Setenv("YOID_GROUPS", "meant for a script")
	for name, content := range map[string]string{
		"c.yaml": "spec: [x, y]\nGroups:\n- url: a\n  secret: 0123\n- URL: b\n  secret_file: f\n  spec: z\n",
		"c.toml": "spec = ['x', 'y']\n[[groups]]\nurl = 'a'\nsecret = '0123'\n[[groups]]\nURL = 'b'\nsecret_file = 'f'\nspec = 'z'\n",
		"c.json": `{"spec": ["x", "y"], "groups": [{"url": "a", "secret": "0123"}, {"URL": "b", "secret_file": "f", "spec": "z"}]}`,
	} {
		config := save(t, name, content)
		got, errs, _ := runBridge(t, "--config", config, "--interface", "eth0", "--secret", "common")
		if want := []string{"a secret 0123 eth0 [x y]", "b secret-file common eth0 [z]"}; !slices.Equal(got, want) {
			t.Errorf("%s: got %q %s", name, got, errs)
		}
		if got, errs, _ := runBridge(t, "c", "--config", config); !slices.Equal(got, []string{"c    [x y]"}) {
			t.Errorf("%s, with a URL: got %q %s", name, got, errs)
		}
	}
}

func TestOneFailedGroupEndsAll(t *testing.T) {
	_, errs, status := runBridge(t, "--config", save(t, "c.yaml", "groups: [{url: up}, {url: down}]"))
	if status != statusFailed || !strings.HasSuffix(errs, "c.yaml: group 2: no answer\n") {
		t.Errorf("status %d, %q", status, errs)
	}
}

func TestBadGroupStartsNone(t *testing.T) {
	for _, test := range []struct{ name, content, want string }{
		{"c.yaml", "", "give the group's URL"},
		{"c.yaml", "url: a", "under groups"},
		{"c.yaml", "group: a", `did you mean "groups"`},
		{"c.yaml", "groups: [a]", "must be a list"},
		{"c.yaml", "groups:\n  a: b", "line 2: groups must be a list"},
		{"c.yaml", "groups: [{url: a}, {secret: s}]", "group 2: it has no url"},
		{"c.yaml", "groups: [{url: a}, {url: b, secert: s}]", `group 2: unknown key "secert"; did you mean "secret"`},
		{"c.yaml", "groups: [{url: a, pause: 30}]", "such as 30s"},
		{"c.yaml", "groups: [{url: a, http: 80}]", "move it above groups"},
		{"c.yaml", "groups: [{url: a, groups: [{url: b}]}]", "no sections"},
		{"c.yaml", "groups: [" + strings.Repeat("{url: a},", maxGroups+1) + "]", "at most 256"},
		{"c.toml", "[[groups]]\nurl = 'a'\nsecret = 0x1F", "in quotes"},
		{"c.toml", "groups = 'a'", "must be a list"},
		{"c.json", `{"groups": [{"url": "a", "url": "b"}]}`, "group 1: url is set twice"},
		{"c.json", `{"groups": {"url": "a"}}`, "must be a list"},
	} {
		runs, errs, status := runBridge(t, "--config", save(t, test.name, test.content))
		if len(runs) > 0 || status != statusUsage || !strings.Contains(errs, test.want) {
			t.Errorf("%.60q: ran %q, status %d, %q; want %q", test.content, runs, status, errs, test.want)
		}
	}
}
