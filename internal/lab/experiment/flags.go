package experiment

import (
	"strings"

	"github.com/spf13/pflag"
)

const faultFlag = "fault"

// AddFlags declares a flag for each setting of a scenario.
func AddFlags(flags *pflag.FlagSet) {
	for _, setting := range NewScenario().settings() {
		flags.Var(&flagText{text: setting.format()}, setting.name, setting.usage)
	}
	flags.Var(&flagText{repeats: true}, faultFlag, "a `step` such as \"at 5m crash 10%\"; repeat the flag, or join steps with ;")
}

// ApplyFlags lets the flags that were given overrule the scenario. Their
// faults add to its own.
func (s *Scenario) ApplyFlags(flags *pflag.FlagSet) error {
	for _, setting := range s.settings() {
		if flag := flags.Lookup(setting.name); flag.Changed {
			if err := s.Set(flag.Name, flag.Value.String(), "--"+flag.Name); err != nil {
				return err
			}
		}
	}
	for step := range strings.SplitSeq(flags.Lookup(faultFlag).Value.String(), ";") {
		if strings.TrimSpace(step) == "" {
			continue
		}
		if err := s.AddFault(step, "--"+faultFlag); err != nil {
			return err
		}
	}
	return nil
}

// flagText keeps a flag's text until the scenario file has been read.
type flagText struct {
	text    string
	repeats bool
}

func (f *flagText) String() string { return f.text }
func (f *flagText) Type() string   { return "value" }
func (f *flagText) Repeats() bool  { return f.repeats }

func (f *flagText) Set(text string) error {
	if f.repeats {
		text = f.text + ";" + text
	}
	f.text = text
	return nil
}
