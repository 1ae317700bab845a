package cli

import (
	"fmt"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/yoidnet/overlay/internal/wire/lanes"
)

// MaxLanes is the value of --max-lanes.
type MaxLanes int

// AddFlag sets the default, and adds the flag.
func (m *MaxLanes) AddFlag(flags *pflag.FlagSet) {
	*m = lanes.Default
	flags.Var(m, "max-lanes", "most connections for one link on a lossy path; 1 is plain Reno")
}

// Set implements [pflag.Value].
func (m *MaxLanes) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > lanes.Most {
		return fmt.Errorf("use a number from 1 (plain Reno) to %d", lanes.Most)
	}
	*m = MaxLanes(n)
	return nil
}

func (m *MaxLanes) String() string { return strconv.Itoa(int(*m)) }

// Type implements [pflag.Value]. As "int", its error would give way to the one for all integers.
func (*MaxLanes) Type() string { return "number" }
