package wire

// Capabilities is the set of things that a member can do beyond the first release,
// whose members send none. Attach and Accept carry it. Bits are never reused.
type Capabilities uint64

// The capabilities.
const (
	// CanLag passes Lag on, and retains messages for that much longer.
	CanLag Capabilities = 1 << iota
)

// Has reports whether the set holds all of another.
func (c Capabilities) Has(wanted Capabilities) bool { return c&wanted == wanted }
