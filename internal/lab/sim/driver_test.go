package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
)

func TestABrokenInvariantStopsTheRun(t *testing.T) {
	s := New(Config{Network: NewPlane(3, time.Millisecond, 1)})
	m := s.Start(2)
	s.At(3*time.Second, func() {
		step := m.driver.step()
		step.Effects = append(step.Effects, service.Effect{}) // which nobody has applied
		m.driver.check()
	})
	defer func() {
		if got := fmt.Sprint(recover()); !strings.Contains(got, "at 3s the member on host 2 has broken an invariant") {
			t.Errorf("the run ended with %s", got)
		}
	}()
	s.Run(time.Minute)
}
