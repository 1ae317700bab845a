// Package observer is for members that join only to look, as tree and doctor do.
// Trees are drawn, and audiences counted, without them.
package observer

import (
	"context"
	"strings"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

// Label begins an observer's name.
const Label = "(observer)"

// patience is how long an observer takes to leave.
const patience = time.Second

// Is reports whether a member is an observer.
func Is(member yoid.Member) bool { return strings.HasPrefix(member.Name, Label) }

// Leave does not stay until the slowest member has what the observer has overheard.
func Leave(ctx context.Context, group *yoid.Group) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_ = group.Leave(ctx) // any children repair the tree, and lose nothing
}
