package main

import (
	"io"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/yoidnet/overlay/internal/app/cli"
)

// newProgress is a bar that shows only on a terminal.
func newProgress(w io.Writer, steps int, description string) *progressbar.ProgressBar {
	if !cli.IsTerminal(w) {
		w = io.Discard
	}
	return progressbar.NewOptions(steps, progressbar.OptionSetWriter(w), progressbar.OptionSetDescription(description),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
}
