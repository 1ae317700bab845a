package experiment

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

func TestHeavyScenarioIsRefused(t *testing.T) {
	var keys strings.Builder
	for i := range textfile.MaxKeys {
		fmt.Fprintf(&keys, "k%d: 1\n", i)
	}
	faults := func(n int, line string) string {
		return "network: waxman\nmembers: 100\nfaults:\n" + strings.Repeat("- "+line+"\n", n)
	}
	for _, test := range []struct{ text, want string }{
		{"hosts: [[[[[[[[[1]]]]]]]]]", "line 2: it is nested deeper than the limit of 8"},
		{"faults: &a [*a]", "line 2: it is nested deeper"},
		{keys.String(), "limit of 10000 keys"},
		{"a: &a [" + strings.Repeat("1,", 1000) + "]\nb: [" + strings.Repeat("*a,", 1000) + "]", "limit of 100000 values"},
		{faults(60, "at 2m crash host 0-19999"), "line 55: the faults hit members more than the limit"},
		{faults(10_001, "at 2m limit 100% loss 1%"), "line 10005: the faults hit members more than the limit"},
	} {
		if _, err := planOf(test.text); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.60q: got %v, want %q", test.text, err, test.want)
		}
	}
}
