//go:build unix

package cli

import "syscall"

// forbidCoreDump keeps an abort from writing secrets and messages to disk.
func forbidCoreDump() {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_CORE, &limit) == nil {
		limit.Cur = 0
		_ = syscall.Setrlimit(syscall.RLIMIT_CORE, &limit) // a sandbox that refuses is no reason not to run
	}
}
