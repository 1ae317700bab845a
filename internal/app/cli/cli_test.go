package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

// runShow runs a program whose command "show" prints its settings.
func runShow(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	show := &cobra.Command{Use: "show", Args: cobra.NoArgs}
	flags := show.Flags()
	secret, limit := flags.String("secret", "", ""), flags.Int("max-neighbors", 8, "")
	pause, raw := flags.Duration("pause", time.Second, ""), flags.Bool("raw", false, "")
	bridges := flags.StringSlice("bridge", nil, "")
	flags.String("secret-file", "", "")
	show.RunE = func(cmd *cobra.Command, _ []string) error {
		chosen, err := OneOf(flags, "secret", "secret-file")
		fmt.Fprintln(cmd.OutOrStdout(), chosen, *secret, *limit, *pause, *raw, *bridges)
		return err
	}
	other := &cobra.Command{Use: "other"}
	other.Flags().Bool("json", false, "")

	var out, errs strings.Builder
	root := &cobra.Command{Use: "prog"}
	root.AddCommand(show, other)
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&errs)
	status = execute(t.Context(), root)
	return strings.TrimSpace(out.String()), errs.String(), status
}

func save(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFlagOverVariableOverFile(t *testing.T) {
	t.Setenv("YOID_CONFIG", save(t, "c.yaml", "secret: file\nmax-neighbors: 2\npause: 2s\n"))
	t.Setenv("YOID_SECRET", "variable")
	t.Setenv("YOID_MAX_NEIGHBORS", "3")
	t.Setenv("YOID_BRIDGE", "mdns, ssdp")
	if got, errs, _ := runShow(t, "show", "--secret", "flag"); got != "secret flag 3 2s false [mdns ssdp]" {
		t.Errorf("got %q %s", got, errs)
	}
	if got, errs, _ := runShow(t, "show", "--secret-file", "f"); !strings.HasPrefix(got, "secret-file ") {
		t.Errorf("the flag did not overrule its rival's variable: %q %s", got, errs)
	}
}

func TestFormatsReadAlike(t *testing.T) {
	for name, content := range map[string]string{
		"a.yaml": "secret: 0123\nMax_Neighbors: 010\npause: 2s\nraw: yes # a comment\nbridge: [mdns, ssdp]\njson: true\n",
		"a.YML":  "---\nsecret: '0123'\nmax-neighbors: 10\n---\npause: 2s\nraw: true\nbridge: mdns,ssdp\n---\n",
		"a.toml": "\uFEFFsecret = '0123'\r\nmax-neighbors = 10\r\npause = '2s'\r\nraw = true\r\nbridge = ['mdns', 'ssdp']",
		"a.json": "\uFEFF" + `{"secret": "0123", "max-neighbors": 10, "pause": "2s", "raw": true, "bridge": ["mdns", "ssdp"]}`,
	} {
		if got, errs, _ := runShow(t, "show", "--config", save(t, name, content)); got != "secret 0123 10 2s true [mdns ssdp]" {
			t.Errorf("%s: got %q %s", name, got, errs)
		}
	}
}

func TestUnquotedSecretIsKeptOrRefused(t *testing.T) {
	secrets := []string{"0123", "1e3", "0x1F", "1_000", "+77", "1.50", "true", "null", "~", "2026-01-02",
		"#abc", "!abc", "&abc", "*abc", "[abc]", "{abc}", "!abc def", "! abc", "abc #def", "|", ">"}
	for name, form := range map[string]string{"c.yaml": "secret: %s\n", "c.toml": "secret = %s\n", "c.json": `{"secret": %s}`} {
		for _, secret := range secrets {
			got, errs, status := runShow(t, "show", "--config", save(t, name, fmt.Sprintf(form, secret)))
			kept := status == statusDone && strings.HasPrefix(got, "secret "+secret+" 8 ")
			if !kept && (status != statusUsage || strings.Contains(errs, "abc")) {
				t.Errorf("%s with %s: status %d, %q %s", name, secret, status, got, errs)
			}
		}
	}
}

func TestBadUsageIsOneLineWithItsCause(t *testing.T) {
	config := func(name, content string) []string { return []string{"show", "--config", save(t, name, content)} }
	for _, test := range []struct {
		args []string
		want string
	}{
		{[]string{"shw"}, "Did you mean this? show"},
		{[]string{"show", "--nope"}, "prog show --help"},
		{[]string{"show", "--pause", "30"}, `--pause: "30" is not a duration with its unit`},
		{[]string{"show", "--max-neighbors", "x"}, `--max-neighbors: "x" is not a whole number`},
		{[]string{"show", "--secret", "a", "--secret-file", "b"}, "exclude each other"},
		{[]string{"show", "--config", "absent.yaml"}, "absent.yaml"},
		{config("c.ini", ""), ".toml"},
		{config("c.yaml", "max-neighbours: 3"), `did you mean "max-neighbors"`},
		{config("c.yaml", "pause: 30"), "such as 30s"},
		{config("c.toml", "pause = 30"), "such as 30s"},
		{config("c.yaml", "raw: true\nRAW: false"), "line 2: raw is set twice"},
		{config("c.json", `{"raw": true, "raw": false}`), "set twice"},
		{config("c.json", "{\n\"raw\": true,}"), "line 2"},
		{config("c.toml", "[show]\nraw = true"), "no sections"},
		{config("c.yaml", "secret=abc"), "key: value"},
		{config("c.yaml", "raw:\u00a0true\npause: 2s"), "line 1 has a no-break space"},
		{config("c.toml", "raw = true\nsecret = “abc”"), "line 2 has curly quotes"},
		{config("c.json", "```json\n{}\n```"), "line 1 has a Markdown fence"},
	} {
		_, errs, status := runShow(t, test.args...)
		if status != statusUsage || strings.Count(errs, "\n") != 1 || !strings.Contains(errs, test.want) {
			t.Errorf("%v: status %d, %q; want %q", test.args, status, errs, test.want)
		}
	}
}

func TestExitStatus(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	for _, test := range []struct {
		err    error
		status int
		line   string
	}{
		{Usage(nil), 0, ""},
		{&fs.PathError{Op: "write", Path: os.Stdout.Name(), Err: syscall.EPIPE}, 0, ""},
		{errors.New("a\n\x1b[2J"), 1, `prog: a \x1b[2J` + "\n"},
		{fmt.Errorf("join: %w", context.Canceled), 1, "prog: interrupted\n"},
		{Usage(errors.New("bad")), 2, "prog: bad\n"},
		{fmt.Errorf("pipe: %w", DataLost(errors.New("gap"))), 3, "prog: pipe: gap\n"},
	} {
		var errs strings.Builder
		root := &cobra.Command{Use: "prog", RunE: func(*cobra.Command, []string) error { return test.err }}
		root.SetArgs([]string{})
		root.SetErr(&errs)
		if status := execute(interrupted, root); status != test.status || errs.String() != test.line {
			t.Errorf("%v: status %d, %q", test.err, status, errs.String())
		}
	}
}

func FuzzConfigDecoders(f *testing.F) {
	for _, seed := range []string{"a: [1, b]\n---\n", "a = [1]\n[[groups]]\nb = 1", "groups: [{a: b}]", `{"groups": [{}]}`, `{"a": [1], "b": true}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		for format, decode := range decoders {
			settings := table{}
			if decode(text, settings) != nil {
				continue
			}
			for key, value := range settings {
				switch value.(type) {
				case string, []string, reformatted, groupList:
				default:
					t.Fatalf("%s: %s is a %T", format, key, value)
				}
			}
		}
	})
}
