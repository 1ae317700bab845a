// Hunt runs seeds until the checker named by its argument objects. The test of
// planted faults builds it against a damaged protocol.
package main

import (
	"fmt"
	"os"

	"github.com/yoidnet/overlay/internal/lab/torture"
)

func main() {
	const seeds = 5000
	for seed := uint64(1); seed <= seeds; seed++ {
		if torture.Members(seed) > 16 { // these take most of the time
			continue
		}
		if v := torture.Run(seed).Violation; v != nil && v.Check == torture.Check(os.Args[1]) {
			fmt.Printf("seed %d: %v\n", seed, v)
			return
		}
	}
	fmt.Printf("the checker was content with %d seeds\n", seeds)
	os.Exit(1)
}
