package loopdetect_test

import (
	"fmt"

	"github.com/yoidnet/overlay/loopdetect"
)

// Two children of one root move below each other at the same moment.
func Example() {
	root, a, b := loopdetect.New(1), loopdetect.New(2), loopdetect.New(3)
	root.Restart()
	a.Switch(root.Path())
	b.Switch(root.Path())

	// Neither has heard of the other's move, so both moves look safe.
	pathOfA, pathOfB := a.Path(), b.Path()
	fmt.Println("may switch:", a.MaySwitch(pathOfB), b.MaySwitch(pathOfA))
	a.Switch(pathOfB)
	b.Switch(pathOfA)

	// Each sends its new rootpath to its child. Both see the loop, and one breaks it.
	fmt.Println("must break:", a.MustBreak(b.Path()), b.MustBreak(a.Path()))
	b.Switch(root.Path())
	a.Update(b.Path())
	fmt.Println("rootpath:", a.Path())
	// Output:
	// may switch: true true
	// must break: false true
	// rootpath: [{1 0} {3 2} {2 2}]
}
