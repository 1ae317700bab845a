package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"
)

const (
	configFlag = "config"
	envPrefix  = "YOID"

	// sourceAnnotation marks a flag whose value is not from the command line.
	sourceAnnotation = "yoid-source"
	sourceEnv        = "environment"
	sourceFile       = "file"
	sourceGroup      = "group"
)

func envName(flag string) string {
	return envPrefix + "_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// isSetting leaves out the flags that are requests rather than settings, so
// that a YOID_VERSION meant for a script changes nothing.
func isSetting(flag *pflag.Flag) bool {
	return flag.Name != "help" && flag.Name != "version" && flag.Name != configFlag
}

// applySettings gives each flag that the command line left out its value from
// the environment or the file. Viper picks the source; the flag's own parser
// reads the text, since viper's conversions would take 30 for 30ns.
func applySettings(cmd *cobra.Command) error {
	flags := cmd.Flags()
	settings := viper.NewWithOptions(viper.WithDecoderRegistry(literalDecoders{}))
	settings.SetEnvPrefix(envPrefix)
	settings.SetEnvKeyReplacer(strings.NewReplacer("-", "_"))
	if err := errors.Join(settings.BindEnv(configFlag), settings.BindPFlag(configFlag, cmd.Root().PersistentFlags().Lookup(configFlag))); err != nil {
		return err
	}
	path := settings.GetString(configFlag)
	if path != "" {
		if err := readConfig(settings, path); err != nil {
			return Usage(err)
		}
		if err := checkKeys(settings.AllKeys(), cmd.Root()); err != nil {
			return Usage(fmt.Errorf("%s: %w", path, err))
		}
		list, _ := settings.Get(groupsKey).(groupList)
		saveGroups(cmd, path, list)
	}
	settings.AutomaticEnv() // only now, or a YOID_GROUPS would hide the file's

	var failure error
	flags.VisitAll(func(flag *pflag.Flag) {
		if failure != nil || flag.Changed || !isSetting(flag) || !settings.IsSet(flag.Name) {
			return
		}
		source, origin := sourceFile, path+": "+flag.Name
		if os.Getenv(envName(flag.Name)) != "" {
			source, origin = sourceEnv, envName(flag.Name)
		}
		if err := setFlag(flag, settings.Get(flag.Name)); err != nil {
			failure = Usage(fmt.Errorf("%s: %w", origin, err))
			return
		}
		markSource(flag, source)
	})
	log := LoggerOf(cmd, slog.LevelWarn)
	warnOfMisspeltVariables(log, cmd.Root())
	if failure == nil {
		warnOfEmptySettings(log, flags, path)
	}
	return failure
}

func markSource(flag *pflag.Flag, source string) {
	if flag.Annotations == nil {
		flag.Annotations = map[string][]string{}
	}
	flag.Changed, flag.Annotations[sourceAnnotation] = true, []string{source}
}

// settingNames lists the settings of all of a program's commands.
func settingNames(root *cobra.Command) (known []string) {
	visitCommands(root, func(cmd *cobra.Command) {
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if isSetting(flag) {
				known = append(known, flag.Name)
			}
		})
	})
	return known
}

// checkKeys accepts the flags of every command, so that one file serves them all.
func checkKeys(keys []string, root *cobra.Command) error {
	known := append(settingNames(root), groupsKey)
	slices.Sort(keys)
	for _, key := range keys {
		switch {
		case slices.Contains(known, key), key == configFlag: // viper lists the bound flag too
		case key == urlKey:
			return errors.New("a url goes on the command line or, for a gateway or relay, in an entry under groups")
		default:
			return unknownKey(key, known)
		}
	}
	return nil
}

func unknownKey(key string, known []string) error {
	return fmt.Errorf("unknown key %q; did you mean %q?", key, nearest(key, known))
}

func nearest(name string, known []string) string {
	return slices.MinFunc(slices.Sorted(slices.Values(known)), func(a, b string) int {
		return levenshtein.ComputeDistance(name, a) - levenshtein.ComputeDistance(name, b)
	})
}

// repeatable is a flag whose items hold commas and spaces, and are parted by ";".
type repeatable interface{ Repeats() bool }

// setFlag takes a variable's text or one of the values that literalDecoders yield.
func setFlag(flag *pflag.Flag, value any) error {
	list, isList := flag.Value.(pflag.SliceValue)
	switch value := value.(type) {
	case []string:
		if r, ok := flag.Value.(repeatable); ok && r.Repeats() {
			return parseInto(flag, strings.Join(value, ";"))
		}
		if !isList {
			return errors.New("takes one value, not a list; if the brackets belong to the value, put it in quotes")
		}
		return list.Replace(value)
	case reformatted:
		if flag.Value.Type() == "string" {
			return errors.New("put the value in quotes, so that it is read exactly as written")
		}
		return setFlag(flag, string(value))
	case string:
		if isList {
			return list.Replace(strings.FieldsFunc(value, func(r rune) bool { return r == ',' || r == ' ' }))
		}
		return parseInto(flag, value)
	}
	return errors.New("takes a plain value")
}

var leadingZeros = regexp.MustCompile(`^0+(\d)`)

// explainFlagError words a bad value on the command line as one in a file is.
func explainFlagError(_ *cobra.Command, err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		if flag := bad.GetFlag(); expectation(flag) != "" {
			return fmt.Errorf("--%s: %q is not %s", flag.Name, bad.GetValue(), expectation(flag))
		}
	}
	return err
}

// expectation is empty for a flag whose own errors say what it takes.
func expectation(flag *pflag.Flag) string {
	switch kind := flag.Value.Type(); {
	case kind == "duration":
		return "a duration with its unit, such as 30s or 500ms"
	case kind == "bool":
		return "true or false"
	case isInteger(kind):
		return "a whole number in range"
	}
	return ""
}

func isInteger(kind string) bool { return strings.HasPrefix(strings.TrimPrefix(kind, "u"), "int") }

func parseInto(flag *pflag.Flag, text string) error {
	kind := flag.Value.Type()
	if kind != "string" {
		text = strings.TrimSpace(text)
	}
	switch {
	case kind == "bool":
		switch strings.ToLower(text) {
		case "yes", "on":
			text = "true"
		case "no", "off":
			text = "false"
		}
	case isInteger(kind):
		text = leadingZeros.ReplaceAllString(text, "$1") // or 010 would be octal
	}
	err := flag.Value.Set(text)
	if expected := expectation(flag); err != nil && expected != "" {
		return fmt.Errorf("%q is not %s", text, expected)
	}
	return err
}

// OneOf settles two flags that exclude each other. It returns the name of the
// one in force, or "" if neither is set. The command line overrules the
// environment, which overrules the file; both from one source is bad usage.
func OneOf(flags *pflag.FlagSet, a, b string) (string, error) {
	switch rankA, rankB := rank(flags.Lookup(a)), rank(flags.Lookup(b)); {
	case rankA > rankB:
		return a, nil
	case rankB > rankA:
		return b, nil
	case rankA == 0:
		return "", nil
	}
	return "", Usage(fmt.Errorf("--%s and --%s exclude each other; give one of them", a, b))
}

func rank(flag *pflag.Flag) int {
	source := flag.Annotations[sourceAnnotation]
	switch {
	case slices.Contains(source, sourceGroup):
		return 4
	case flag.Value.String() == flag.DefValue:
		return 0
	case slices.Contains(source, sourceFile):
		return 1
	case slices.Contains(source, sourceEnv):
		return 2
	}
	return 3
}
