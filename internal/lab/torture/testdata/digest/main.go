// Digest prints a digest of all that happens in each of the first 500 seeds, and
// one of them all. A change that only moves code leaves them as they are.
package main

import (
	"crypto/sha256"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"

	"github.com/yoidnet/overlay/internal/lab/torture"
)

func main() {
	debug.SetGCPercent(800)
	var lines [500]string
	var workers sync.WaitGroup
	for first := range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := first; i < len(lines); i += runtime.GOMAXPROCS(0) {
				digest, result := torture.Digest(uint64(i + 1))
				if lines[i] = fmt.Sprintf("%d %x", i+1, digest[:8]); result.Violation != nil {
					lines[i] += " " + result.Violation.String()
				}
			}
		})
	}
	workers.Wait()
	all := sha256.New()
	for _, line := range lines {
		fmt.Println(line)
		fmt.Fprintln(all, line)
	}
	fmt.Printf("all %x\n", all.Sum(nil)[:8])
}
