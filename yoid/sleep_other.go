//go:build !linux && !darwin

package yoid

import "time"

// Go's monotonic clock runs on while Windows sleeps. Elsewhere sleep goes uncounted.
func sleptSinceBoot() time.Duration { return 0 }
