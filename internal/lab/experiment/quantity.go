package experiment

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"

	"github.com/yoidnet/overlay/internal/lab/topology"
)

func nearest(word string, known []string) string {
	word = word[:min(len(word), 64)] // the distance takes quadratic time
	return slices.MinFunc(known, func(a, b string) int {
		return levenshtein.ComputeDistance(word, a) - levenshtein.ComputeDistance(word, b)
	})
}

func parseCount(text string, lowest, highest int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < lowest || n > highest {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, lowest, highest)
	}
	return n, nil
}

func formatCount(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

var (
	spaceBeforeUnit = regexp.MustCompile(`(\d)\s+([a-zA-Zµ%])`)
	spelledMinutes  = strings.NewReplacer("min", "m", "sec", "s")
)

func parseDuration(text string, lowest time.Duration) (time.Duration, error) {
	d, err := time.ParseDuration(spelledMinutes.Replace(strings.ToLower(spaceBeforeUnit.ReplaceAllString(text, "$1$2"))))
	if err != nil {
		return 0, fmt.Errorf("%q is not a time with its unit, such as 500ms, 1.5s or 10m", text)
	}
	if d < lowest || d > maxDuration {
		return 0, fmt.Errorf("%q is not from %s to %s", text, formatDuration(lowest), formatDuration(maxDuration))
	}
	return d, nil
}

func formatDuration(d time.Duration) string {
	if d == unset {
		return ""
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

func parseUnit(text string) (time.Duration, error) {
	switch strings.ToLower(text) {
	case "s", "sec", "seconds":
		return time.Second, nil
	case "ms", "milliseconds":
		return time.Millisecond, nil
	case "us", "µs", "μs", "microseconds":
		return time.Microsecond, nil
	}
	return 0, fmt.Errorf("%q is no unit: choose s, ms or us", text)
}

func formatUnit(unit time.Duration) string {
	return map[time.Duration]string{time.Second: "s", time.Millisecond: "ms", time.Microsecond: "us"}[unit]
}

var amountPattern = regexp.MustCompile(`^(\d*\.?\d+)\s*(\S*)$`)

// parseAmount reads a number and one of the units, whose case is ignored.
func parseAmount(text string, units map[string]float64) (float64, bool) {
	parts := amountPattern.FindStringSubmatch(text)
	if parts == nil {
		return 0, false
	}
	number, err := strconv.ParseFloat(parts[1], 64)
	scale, known := units[strings.ToLower(parts[2])]
	return number * scale, known && err == nil
}

// parseShare refuses a bare 1, which may mean 1% or everything.
func parseShare(text string) (float64, error) {
	share, ok := parseAmount(text, map[string]float64{"%": 0.01, "": 1})
	if !ok || share > 1 || share == 1 && !strings.HasSuffix(text, "%") {
		return 0, fmt.Errorf("%q is not a share from 0%% to 100%%: write it as 10%% or 0.1", text)
	}
	return share, nil
}

func formatShare(share float64) string { return fmt.Sprintf("%.6g%%", 100*share) }

func parseSize(text string, highest int) (int, error) {
	size, ok := parseAmount(text, map[string]float64{"b": 1, "bytes": 1, "kb": 1e3, "kib": 1 << 10, "mb": 1e6, "mib": 1 << 20})
	if !ok || size > float64(highest) {
		return 0, fmt.Errorf("%q is not a size of up to %dMiB with its unit, such as 100B, 1.5kB or 1MiB", text, highest>>20)
	}
	return int(size + 0.5), nil
}

func formatSize(size int) string { return fmt.Sprintf("%dB", size) }

func parseRate(text string) (int64, error) {
	rate, ok := parseAmount(text, map[string]float64{
		"bit/s": 1, "kbit/s": 1e3, "mbit/s": 1e6, "gbit/s": 1e9, "bps": 1, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9,
	})
	// kBps means bytes to some and bits to others.
	if !ok || rate < 1e3 || rate > 1e12 || strings.Contains(text, "Bps") {
		return 0, fmt.Errorf("%q is not a rate from 1kbit/s to 1000Gbit/s with its unit, such as 128kbit/s or 1.5Mbit/s", text)
	}
	return int64(rate), nil
}

// Magnitude is the size of a setting's value, if it is an amount of any kind.
func Magnitude(text string) (float64, bool) {
	if amount, ok := parseAmount(text, map[string]float64{"": 1, "%": 0.01}); ok {
		return amount, true
	}
	if size, err := parseSize(text, maxSize); err == nil {
		return float64(size), true
	}
	d, err := parseDuration(text, 0)
	return d.Seconds(), err == nil
}

// ParseHosts reads rows and ranges of rows: 7,0-4.
func ParseHosts(text string) ([]int, error) {
	var hosts []int
	listed := map[int]bool{}
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ' ' }) {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, errFirst := parseCount(from, 0, topology.MaxRouters)
		last, errLast := parseCount(to, first, topology.MaxRouters)
		if errFirst != nil || errLast != nil {
			return nil, fmt.Errorf("%q is neither a row of the network, counted from 0, nor a range such as 0-4", item)
		}
		for host := first; host <= last; host++ {
			if listed[host] {
				return nil, fmt.Errorf("host %d is listed twice", host)
			}
			listed[host], hosts = true, append(hosts, host)
		}
	}
	if hosts == nil {
		return nil, errors.New("lists no host: write rows of the network, such as 7,0-4")
	}
	return hosts, nil
}

func formatHosts(hosts []int) string {
	var items []string
	for len(hosts) > 0 {
		n := 1
		for n < len(hosts) && hosts[n] == hosts[0]+n {
			n++
		}
		item := strconv.Itoa(hosts[0])
		if n > 1 {
			item += "-" + strconv.Itoa(hosts[n-1])
		}
		items, hosts = append(items, item), hosts[n:]
	}
	return strings.Join(items, ",")
}
