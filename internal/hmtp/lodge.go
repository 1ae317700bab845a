package hmtp

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// lodgeFor is how long a lodger waits for a slot before it looks for another.
const lodgeFor = 20 * time.Second

// Lodge is a Move to a member that is about to have room. Until it has, this
// one is a foster child.
func (t *Tree) Lodge(to *Answer, cause event.Cause) {
	if !t.Busy() && t.parent != nil {
		t.attach(to, wire.Attach{Want: wire.Foster}, cause, func([]wire.Contact) {})
		t.lodging = to.Contact.Node
	}
}

// lodges reports whether the parent is the one that Lodge chose.
func (t *Tree) lodges() bool { return t.parent != nil && t.parent.contact.Node == t.lodging }
