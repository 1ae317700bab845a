package cli

import (
	"os"
	"runtime/debug"
)

// abortOnCrash makes a panic in any goroutine, or a fatal error of the runtime,
// end the process by SIGABRT. Go would exit with 2, which a service manager takes
// for bad usage, and so for no reason to start it again.
func abortOnCrash() {
	debug.SetTraceback("crash")
	if os.Getenv("GOTRACEBACK") != "crash" { // Go's own way to ask for a core dump
		forbidCoreDump()
	}
}
