// Package experiment turns a scenario into a run, in the simulator or on real
// hosts, measures it, and keeps the results.
package experiment

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

const (
	maxMembers  = 10000
	maxDuration = 24 * time.Hour
	minInterval = 100 * time.Microsecond
	maxSize     = wire.MaxMessage
	// unset marks a duration whose default depends on other settings.
	unset = time.Duration(-1)
)

// Scenario describes an experiment. It is built from text, by a file and by
// Set, so that flags and files accept and refuse the same things.
type Scenario struct {
	name    string
	network string
	unit    time.Duration
	lastHop time.Duration
	jitter  float64
	loss    float64
	queue   time.Duration

	members      int
	hosts        []int
	absent       int
	joinOver     time.Duration
	policy       Policy
	maxNeighbors int

	senders  senders
	sendFrom time.Duration
	interval time.Duration
	size     int

	late, measureFrom time.Duration

	faults     []fault
	faultHosts int // how many they name together
	duration   time.Duration
	seed       uint64

	// origins says where each setting was given, for error messages.
	origins map[string]string
}

// NewScenario returns the defaults. Only the network must be set.
func NewScenario() *Scenario {
	return &Scenario{
		lastHop: unset, joinOver: unset, interval: unset, measureFrom: unset, queue: 200 * time.Millisecond,
		maxNeighbors: 8, size: 32, late: time.Second, duration: 10 * time.Minute, seed: 1,
		origins: map[string]string{},
	}
}

// setting is a key of the scenario file and the flag of the same name.
type setting struct {
	name, usage string
	parse       func(text string) error
	format      func() string // empty if there is no value
}

func bind[T any](name string, field *T, parse func(string) (T, error), format func(T) string, usage string) setting {
	return setting{name, usage,
		func(text string) error {
			value, err := parse(text)
			if err == nil {
				*field = value
			}
			return err
		},
		func() string { return format(*field) },
	}
}

func (s *Scenario) settings() []setting {
	text := func(name string, field *string, usage string) setting {
		return bind(name, field, func(t string) (string, error) { return t, nil }, func(t string) string { return t }, usage)
	}
	count := func(name string, field *int, lowest, highest int, usage string) setting {
		return bind(name, field, func(t string) (int, error) { return parseCount(t, lowest, highest) }, formatCount, usage)
	}
	span := func(name string, field *time.Duration, lowest time.Duration, usage string) setting {
		return bind(name, field, func(t string) (time.Duration, error) { return parseDuration(t, lowest) }, formatDuration, usage)
	}
	return []setting{
		text("name", &s.name, "`title` of the run"),
		text("network", &s.network, "RTT matrix or GML `file`, or a generated network: waxman, dialup, adsl, internet"),
		bind("unit", &s.unit, parseUnit, formatUnit, "`unit` of a matrix's values: s, ms or us (default ms, if they look so)"),
		span("last-hop", &s.lastHop, 0, "one-way `delay` of every host's own link (default: the network's)"),
		bind("jitter", &s.jitter, parseShare, formatShare, "lengthen each packet's delay by a random `share` of up to this, such as 10%"),
		bind("loss", &s.loss, parseShare, formatShare, "`share` of packets lost on every host's own link, in each direction"),
		span("queue", &s.queue, time.Millisecond, "longest `wait` in the queue of a link with a limited rate"),
		count("members", &s.members, 2, maxMembers, "`number` of members, at random hosts (default: every host of a file, else 100)"),
		bind("hosts", &s.hosts, ParseHosts, formatHosts, "put the members at these `rows` of the network, in this order, such as 7,0-4"),
		count("absent", &s.absent, 0, maxMembers, "the last `number` members stay out until a join fault"),
		span("join-over", &s.joinOver, 0, "members join one by one over this `time` (default: a tenth of the duration, at most 1m)"),
		bind("policy", &s.policy, parsePolicy, formatPolicy, "`rule` for choosing parents: default, hmtp or yoid"),
		count("max-neighbors", &s.maxNeighbors, 2, 256, "`number` of tree links that a member may have"),
		bind("senders", &s.senders, parseSenders, senders.String, "`who` sends: all, a number of random members, first, last, or \"host 3,17\""),
		span("send-from", &s.sendFrom, 0, "`time` before which nobody sends"),
		span("interval", &s.interval, minInterval, "`time` between one sender's messages (default: 1s, rising to 10s with 100 senders)"),
		bind("size", &s.size, func(t string) (int, error) { return parseSize(t, maxSize) }, formatSize, "`size` of a message"),
		span("late", &s.late, time.Millisecond, "a delivery is late if it takes this `much` longer than the direct path"),
		span("measure-from", &s.measureFrom, 0, "`time` from which the group counts as settled (default: up to 2m after the last change)"),
		span("duration", &s.duration, time.Second, "`time` that the run lasts"),
		bind("seed", &s.seed, parseSeed, func(n uint64) string { return strconv.FormatUint(n, 10) }, "`number` that decides every random choice"),
	}
}

// SettingNames lists the keys of a scenario, apart from its version and faults.
func SettingNames() (names []string) {
	for _, setting := range NewScenario().settings() {
		names = append(names, setting.name)
	}
	return names
}

// Set gives a setting its value. Origin names the flag or the line for the user.
func (s *Scenario) Set(name, value, origin string) error {
	for _, setting := range s.settings() {
		if setting.name != name {
			continue
		}
		if err := setting.parse(strings.TrimSpace(value)); err != nil {
			return fmt.Errorf("%s: %w", origin, err)
		}
		s.origins[name] = origin
		return nil
	}
	return fmt.Errorf("%s: unknown setting; did you mean %q?", origin, nearest(name, append(SettingNames(), faultsKey, versionKey)))
}

// refuse blames a setting that does not fit the others.
func (s *Scenario) refuse(name, format string, args ...any) error {
	origin, ok := s.origins[name]
	if !ok {
		origin = "--" + name
	}
	return fmt.Errorf("%s: %s", origin, fmt.Sprintf(format, args...))
}

// Setting is a name and a value, as a scenario file would have them.
type Setting struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

func (s *Scenario) describe() []Setting {
	var described []Setting
	for _, setting := range s.settings() {
		if value := setting.format(); value != "" {
			described = append(described, Setting{setting.name, value})
		}
	}
	for _, f := range s.faults {
		described = append(described, Setting{faultFlag, f.text})
	}
	return described
}

func parseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a whole number from 0 to %d", text, uint64(math.MaxUint64))
	}
	return seed, nil
}

// senders says who sends. The zero value is everybody.
type senders struct {
	count       int
	first, last bool
	hosts       []int
}

func parseSenders(text string) (senders, error) {
	switch word, rest, _ := strings.Cut(strings.ToLower(text), " "); {
	case word == "host" || word == "hosts":
		hosts, err := ParseHosts(rest)
		return senders{hosts: hosts}, err
	case rest == "" && (word == "all" || word == "first" || word == "last"):
		return senders{first: word == "first", last: word == "last"}, nil
	}
	count, err := parseCount(text, 1, maxMembers)
	if err != nil {
		return senders{}, fmt.Errorf(`%q names no senders: write all, a number from 1, first, last, or "host 3,17"`, text)
	}
	return senders{count: count}, nil
}

func (s senders) String() string {
	switch {
	case s.count > 0:
		return strconv.Itoa(s.count)
	case s.first:
		return "first"
	case s.last:
		return "last"
	case s.hosts != nil:
		return "host " + formatHosts(s.hosts)
	}
	return "all"
}
