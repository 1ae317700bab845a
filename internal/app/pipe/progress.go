package pipe

import (
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
)

// progress is a bar on standard error. Nil shows nothing.
type progress struct{ bar *progressbar.ProgressBar }

func newProgress(show bool, label string, size int64) *progress {
	if !show {
		return nil
	}
	if size <= 0 {
		size = -1
	}
	return &progress{progressbar.NewOptions64(size,
		progressbar.OptionSetWriter(os.Stderr),
		progressbar.OptionSetDescription(label),
		progressbar.OptionShowBytes(true),
		progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0),
	)}
}

func (p *progress) add(n int) {
	if p != nil {
		_ = p.bar.Add(n) // fails for a file that grew, which is no reason to stop
	}
}

func (p *progress) close() {
	if p != nil {
		fmt.Fprintln(os.Stderr)
	}
}
