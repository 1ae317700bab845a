package papers

import "testing"

// The churn is that of Lcast's 3,800 members, and most of what the source hears comes from it.
func TestPlannerHearsLittleUnderChurn(t *testing.T) {
	seeds := uint64(3)
	if testing.Short() {
		seeds = 1
	}
	for seed := range seeds {
		got, err := (&Broadcast{members: 400}).simulate(t.Context(), 1+seed, true)
		if t.Logf("%+v", got); err != nil || got.messages >= 5 || got.stretch > 1 || got.reported > 0.2 {
			t.Errorf("want under 5 messages a second, and a stretch of 1 from a fifth of the pairs: %v", err)
		}
	}
}
