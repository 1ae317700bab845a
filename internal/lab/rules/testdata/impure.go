package sample

import (
	"maps"
	"math/rand/v2"
	"os" // impure
	"slices"
	"time"
)

func sample(m map[int]int) {
	go os.Exit(0)                    // impure
	_ = time.Now()                   // impure
	_ = rand.IntN(6)                 // impure
	_ = slices.Collect(maps.Keys(m)) // impure
	for range m {                    // impure
	}
	_ = rand.New(rand.NewPCG(1, 2)).IntN(6)
	_ = slices.Sorted(maps.Keys(m))
}
