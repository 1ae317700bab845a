package engine

import (
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// SetSelf takes the member's addresses, whenever they may have changed.
func (e *Engine) SetSelf(now clock.Time, self wire.Contact) {
	if e.enter(now) {
		e.cfg.Self = self
		e.tree.SetSelf(self)
	}
}
