package datagram

import "github.com/yoidnet/overlay/internal/wire"

// changes says which of a link's entries may be wrong. It may name too many, but never
// too few, and holds no more names than a look at all entries would cost.
type changes struct {
	names      []string // some more than once
	exceptions bool     // any of them, since a prefix has come or gone
	all        bool
}

// changesOf is what it means that entries have come or gone.
func changesOf(s *entries) changes {
	c := changes{names: make([]string, 0, s.size())}
	for e := range s.all() {
		c.note(e)
	}
	return c
}

func (c *changes) none() bool { return len(c.names) == 0 && !c.exceptions && !c.all }

func (c *changes) note(e wire.Entry) {
	c.names = append(c.names, e.Name)
	c.exceptions = c.exceptions || e.Match == wire.Prefix
}

func (c *changes) add(more changes) {
	if c.all || more.all || len(c.names)+len(more.names) > MaxChannels {
		*c = changes{all: true}
		return
	}
	c.names = append(c.names, more.names...)
	c.exceptions = c.exceptions || more.exceptions
}
