package cli

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestDoubtfulSettingsDrawOneWarning(t *testing.T) {
	for _, test := range []struct {
		variable, file string
		args           []string
		want           string
	}{
		{args: []string{"--secret", ""}, want: "setting=--secret\n"},
		{args: []string{"--secret-file="}, want: "setting=--secret-file\n"},
		{args: []string{"--config="}, want: "setting=--config\n"},
		{variable: "YOID_SECRET=hunter2", args: []string{"--secret="}, want: "setting=--secret\n"},
		{variable: "YOID_SECRET=", want: "setting=YOID_SECRET\n"},
		{variable: "YOID_SECRET_FILE=", want: "setting=YOID_SECRET_FILE\n"},
		{file: `secret: ""`, want: `c.yaml: secret"`},
		{variable: "YOID_SECERT=hunter2", want: "variable=YOID_SECERT nearest=YOID_SECRET\n"},
		{variable: "YOID_SECRETFILE=f", want: "nearest=YOID_SECRET_FILE\n"},
		{variable: "yoid_secret=hunter2", want: "nearest=YOID_SECRET\n"},
		{variable: "YOID_CONFG=f", want: "nearest=YOID_CONFIG\n"},

		{},
		{variable: "YOID_SECRET=", args: []string{"--secret", "hunter2"}},
		{variable: "YOID_SECRET=hunter2", file: `secret: ""`},
		{variable: "YOID_PAUSE="},
		{variable: "YOID_JSON=true"}, // another command's
		{variable: "YOID_CLUSTER_SECRET=hunter2"},
		{variable: "YOID_RUN=1"},
	} {
		t.Run("", func(t *testing.T) {
			if name, value, set := strings.Cut(test.variable, "="); set {
				t.Setenv(name, value)
			}
			if test.file != "" {
				t.Setenv("YOID_CONFIG", save(t, "c.yaml", test.file))
			}
			_, errs, status := runShow(t, append([]string{"show"}, test.args...)...)
			if status != statusDone || strings.Count(errs, "WARN") != min(len(test.want), 1) || !strings.Contains(errs, test.want) || strings.Contains(errs, "hunter") {
				t.Errorf("%+v: status %d, %q", test, status, errs)
			}
		})
	}
}

func TestAGroupsEmptyTokenDrawsAWarning(t *testing.T) {
	var errs strings.Builder
	root := &cobra.Command{Use: "prog"}
	root.AddCommand(PerGroup(func() *cobra.Command {
		cmd := &cobra.Command{Use: "serve", RunE: func(*cobra.Command, []string) error { return nil }}
		cmd.Flags().String("token", "", "")
		return cmd
	}))
	root.SetArgs([]string{"serve", "--config", save(t, "c.yaml", "token: t\ngroups: [{url: a}, {url: b, token: ''}]")})
	root.SetErr(&errs)
	if status := execute(t.Context(), root); status != statusDone || strings.Count(errs.String(), "\n") != 1 || !strings.Contains(errs.String(), "group 2: token") {
		t.Errorf("status %d, %q", status, errs.String())
	}
}
