package experiment

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

type action string

const (
	join      action = "join"
	arrive    action = "arrive"
	leave     action = "leave"
	crash     action = "crash"
	pause     action = "pause"
	partition action = "partition"
	limit     action = "limit"
	stop      action = "stop" // the rendezvous
)

func (a action) adds() bool              { return a == join || a == arrive }
func (a action) changesMembership() bool { return a.adds() || a == leave || a == crash }

// defaultShape is the heaviest tail in Lcast's evaluation (Coras, section 4.1.2).
const defaultShape = 1.9

// faultOptions lists the words that may follow each action's target.
var faultOptions = map[action][]string{
	join: {"over"}, leave: {"over", "for"}, crash: {"over", "for"}, pause: {"for"}, partition: {"for"}, stop: {"for"},
	limit: {"down", "up", "loss", "for"}, arrive: {"over", "stay", "shape", "crash"},
}

// fault is a step such as "at 5m leave 50 over 1m".
type fault struct {
	text, origin string
	at           time.Duration
	action       action

	// The target is one of these.
	count int
	share float64
	root  bool
	hosts []int

	over, lasts time.Duration // a fault that lasts zero is for good
	down, up    int64
	loss        float64

	// An arrival's stay is Pareto distributed, and a share of them end in a crash.
	stay            time.Duration // the shortest
	shape, crashing float64
}

func (f *fault) end() time.Duration { return f.at + f.over + f.lasts }

// AddFault appends a step to the scenario. Origin names the flag or the line.
func (s *Scenario) AddFault(text, origin string) error {
	f := fault{text: strings.Join(strings.Fields(text), " "), origin: origin, shape: defaultShape}
	if err := f.parse(); err != nil {
		return fmt.Errorf("%s: %w", origin, err)
	}
	if s.faultHosts += len(f.hosts); s.faultHosts > maxHits {
		return tooManyHits(origin)
	}
	s.faults = append(s.faults, f)
	return nil
}

var (
	detachedUnit = regexp.MustCompile(`(?i)(\d) (%|(?:ms|s|sec|m|min|h|[kmg]?bit/s|[kmg]?bps)\b)`)
	spacedComma  = regexp.MustCompile(` ?, ?`)
)

func (f *fault) words() []string {
	return strings.Fields(spacedComma.ReplaceAllString(detachedUnit.ReplaceAllString(f.text, "$1$2"), ","))
}

// retarget changes the hosts of a fault that names some.
func (f *fault) retarget(hosts []int) {
	words := f.words() // at TIME ACTION host ROWS
	words[4] = formatHosts(hosts)
	f.hosts, f.text = hosts, strings.Join(words, " ")
}

func (f *fault) parse() (err error) {
	words := f.words()
	if len(words) < 4 || !strings.EqualFold(words[0], "at") {
		return fmt.Errorf(`%q is not of the form "at TIME ACTION WHO", such as "at 5m crash 10%%"`, f.text)
	}
	if f.at, err = parseDuration(words[1], 0); err != nil {
		return err
	}
	f.action = action(strings.ToLower(words[2]))
	allowed, known := faultOptions[f.action]
	if !known {
		return fmt.Errorf("%q is no action: choose join, arrive, leave, crash, pause, partition, limit or stop", words[2])
	}
	options, err := f.parseTarget(words[3:])
	if err != nil {
		return err
	}
	var given []string
	for option := range slices.Chunk(options, 2) {
		word := strings.ToLower(option[0])
		switch {
		case !slices.Contains(allowed, word):
			return fmt.Errorf("%q cannot follow %s, which takes: %s", option[0], f.action, strings.Join(allowed, ", "))
		case len(option) < 2 || slices.Contains(given, word):
			return fmt.Errorf("%q needs exactly one value", word)
		}
		if err := f.parseOption(word, option[1]); err != nil {
			return err
		}
		given = append(given, word)
	}
	if f.action == limit && f.down == 0 && f.up == 0 && f.loss == 0 {
		return errors.New(`limit needs a rate or a loss, such as "down 384kbit/s up 128kbit/s" or "loss 5%"`)
	}
	if f.stay == 0 && (slices.Contains(given, "shape") || slices.Contains(given, "crash")) {
		return errors.New(`shape and crash describe how members depart, so they need the shortest stay, such as "stay 30s"`)
	}
	if f.action == pause && f.lasts == 0 {
		return errors.New(`pause needs a length, such as "for 10s"; to stop a member for good, crash it`)
	}
	return nil
}

// parseTarget returns the words after the target.
func (f *fault) parseTarget(words []string) (rest []string, err error) {
	switch who := strings.ToLower(words[0]); {
	case (f.action == stop) != (who == "rendezvous"):
		return nil, errors.New(`stop applies to the rendezvous, and nothing else does: write "stop rendezvous" or "crash 3"`)
	case f.action == stop:
	case who == "root" && !f.action.adds():
		f.root = true
	case (who == "host" || who == "hosts") && len(words) > 1:
		f.hosts, err = ParseHosts(words[1])
		return words[2:], err
	case strings.HasSuffix(who, "%"):
		f.share, err = parseShare(who)
	default:
		if f.count, err = parseCount(who, 1, maxMembers); err != nil {
			err = fmt.Errorf(`%q names no members to %s: write a number, a share such as 10%%, or "host 3,17"`, words[0], f.action)
		}
	}
	return words[1:], err
}

func (f *fault) parseOption(word, value string) (err error) {
	switch word {
	case "over":
		f.over, err = parseDuration(value, 0)
	case "for":
		f.lasts, err = parseDuration(value, time.Millisecond)
	case "stay":
		f.stay, err = parseDuration(value, time.Millisecond)
	case "shape":
		if f.shape, _ = parseAmount(value, map[string]float64{"": 1}); f.shape < 0.1 || f.shape > 100 {
			err = fmt.Errorf("%q is not the shape of a Pareto distribution: write a number from 0.1 to 100, such as 1.9", value)
		}
	case "crash":
		f.crashing, err = parseShare(value)
	case "down":
		f.down, err = parseRate(value)
	case "up":
		f.up, err = parseRate(value)
	case "loss":
		f.loss, err = parseShare(value)
	}
	return err
}
