package experiment

import (
	"fmt"
	"strings"

	"github.com/yoidnet/overlay/refine"
)

// Policy is an index into policies. Agents are sent it, so new ones go at the end.
type Policy uint8

var policies = []struct {
	name string
	rule refine.Policy
}{{"default", refine.Cost}, {"hmtp", refine.HMTP}, {"yoid", refine.Yoid}}

// Rule is what members run.
func (p Policy) Rule() refine.Policy { return policies[p].rule }

func parsePolicy(text string) (Policy, error) {
	for i, p := range policies {
		if p.name == strings.ToLower(text) {
			return Policy(i), nil
		}
	}
	return 0, fmt.Errorf("%q is no policy: choose default, hmtp or yoid", text)
}

func formatPolicy(p Policy) string { return policies[p].name }
