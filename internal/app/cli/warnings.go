package cli

import (
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// guardsAccess reports whether the lack of this setting can let strangers in. The
// settings file is among them, since it may hold the others.
func guardsAccess(flag string) bool {
	return strings.Contains(flag, "secret") || strings.Contains(flag, "token") || flag == "source" || flag == configFlag
}

// warnOfEmpty catches what an unset shell variable leaves behind. It is no error,
// since a script may pass an empty secret to mean none.
func warnOfEmpty(log *slog.Logger, setting string) {
	log.Warn("a setting is given but empty, so it keeps nobody out; give it a value, or remove it", "setting", setting)
}

// warnOfEmptySettings needs the flags to be filled in, from the file at path too.
func warnOfEmptySettings(log *slog.Logger, flags *pflag.FlagSet, path string) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if !guardsAccess(flag.Name) {
			return
		}
		source := flag.Annotations[sourceAnnotation]
		typed, empty := flag.Changed && source == nil, flag.Value.String() == ""
		if value, set := os.LookupEnv(envName(flag.Name)); set && value == "" && !typed {
			warnOfEmpty(log, envName(flag.Name))
		}
		switch {
		case empty && typed:
			warnOfEmpty(log, "--"+flag.Name)
		case empty && slices.Contains(source, sourceFile):
			warnOfEmpty(log, path+": "+flag.Name)
		}
	})
}

// warnOfMisspeltVariables passes over names that resemble none of the program's:
// those may be meant for another program, or for a script.
func warnOfMisspeltVariables(log *slog.Logger, root *cobra.Command) {
	known := []string{envName(configFlag)}
	for _, name := range settingNames(root) {
		known = append(known, envName(name))
	}
	for _, variable := range os.Environ() {
		name, _, _ := strings.Cut(variable, "=")
		upper := strings.ToUpper(name)
		if runtime.GOOS == "windows" { // where case does not count
			name = upper
		}
		if !strings.HasPrefix(upper, envPrefix+"_") || len(name) > maxKeyLength || slices.Contains(known, name) {
			continue
		}
		if meant := nearest(upper, known); levenshtein.ComputeDistance(upper, meant) <= slipsIn(meant) {
			log.Warn("ignoring an unknown variable; check its spelling", "variable", name, "nearest", meant)
		}
	}
}

// slipsIn is how many letters of a variable may be wrong. Two make another word of a short name.
func slipsIn(variable string) int {
	if len(variable) < len(envName("token")) {
		return 1
	}
	return 2
}
