package island

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"github.com/yoidnet/overlay/island/internal/lan"
)

const maxBridges = 4096

// Config describes a gateway.
type Config struct {
	// Interface names the LAN's network interface, and is required. One that is
	// missing or down is waited for.
	Interface string
	// Bridges lists what is carried, both ways unless an option says otherwise.
	// At least one is required:
	//
	//	239.1.2.3:5000  [ff15::1]:5000  a group and port
	//	10.0.0.5@232.1.1.1:5000         from one source only
	//	239.0.0.0/8  239.0.0.0/8:5000   the groups of a range that have listeners
	//	broadcast:27015                 UDP broadcast
	//	mdns  ssdp                      those protocols, unicast replies included
	//
	// Options follow: +send (only from this LAN), +receive (only to it),
	// +as=GROUP:PORT (what the other gateways call it), +ttl=N (to re-send with;
	// default 1, but 255 for mdns and 2 for ssdp), +min-ttl=N (the least that is
	// carried; default 1), +reliable and +keep-source.
	Bridges []string
	// Reliable sends every bridge's datagrams as messages, which are repaired and
	// stay in order, but reach every member whether it wants them or not.
	// By default only bridges with +reliable do.
	Reliable bool
	// KeepSource re-sends from the original sender's address and port, on every
	// bridge but the presets. It needs CAP_NET_RAW, as ranges do.
	// By default only bridges with +keep-source do.
	KeepSource bool
	// Name is the gateway's label in other gateways' logs, and is visible on the
	// LAN. They get its first 64 bytes. The default is none.
	Name string
	// Logger is told of changes of role, and warned of faults on the LAN.
	// Its handler runs on a goroutine of its own, so it may block or call the gateway.
	// The default is silence.
	Logger *slog.Logger
}

// Check reports, before any group is joined, what Start would refuse: an
// interface without multicast, or a bridge that cannot be read, overlaps
// another, lacks its privilege or finds its port taken.
func (c Config) Check() error {
	_, err := c.parse()
	return err
}

func (c Config) parse() (bridges []*bridge, err error) {
	switch {
	case c.Interface == "":
		return nil, fmt.Errorf("name the LAN's interface; %s", lan.Choices())
	case len(c.Bridges) == 0:
		return nil, errors.New("there is nothing to bridge; name a bridge, such as 239.1.2.3:5000 or mdns")
	case len(c.Bridges) > maxBridges:
		return nil, fmt.Errorf("%d bridges are more than the limit of %d; use a range, such as 239.1.0.0/16", len(c.Bridges), maxBridges)
	}
	ifi, err := lan.Find(c.Interface)
	if errors.Is(err, lan.ErrNoMulticast) {
		return nil, err
	}
	for _, spec := range c.Bridges {
		parsed, err := parseBridge(spec, c.Reliable, c.KeepSource)
		for _, b := range parsed {
			err = cmp.Or(err, b.checkAgainst(bridges), b.checkSystem(), b.checkPort(ifi))
		}
		if err != nil {
			return nil, fmt.Errorf("bridge %.100q: %w", spec, err)
		}
		bridges = append(bridges, parsed...)
	}
	return bridges, nil
}

func (b *bridge) checkPort(ifi *lan.Interface) error {
	if ifi == nil || !b.listens() || b.protocol != plain && b.local.groups.Addr().Is6() && !hasIPv6(ifi) {
		return nil
	}
	return lan.CheckPort(ifi, b.local.addrPort())
}

func (b *bridge) checkAgainst(others []*bridge) error {
	for _, other := range others {
		apart := b.source.IsValid() && other.source.IsValid() && b.source != other.source
		apart = apart && !b.isRange && !other.isRange // or both a group's channels would bring each datagram
		if !apart && (b.overlapsAt(b.local, other, other.local) || b.overlapsAt(b.shared, other, other.shared)) {
			return fmt.Errorf("it overlaps %q, so datagrams would cross twice; drop one or narrow it", other.spec)
		}
	}
	return nil
}

func (b *bridge) overlapsAt(own pattern, other *bridge, theirs pattern) bool {
	outOfRange := b.isRange != other.isRange && (b.isRange && linkScoped(theirs.groups.Addr()) || other.isRange && linkScoped(own.groups.Addr()))
	return own.overlaps(theirs) && !outOfRange
}

func (b *bridge) checkSystem() error {
	var feature string
	switch {
	case b.isRange:
		feature = "a range"
	case b.keepSource && b.receives:
		feature = "keep-source"
	case lan.Complete:
		return nil
	case b.protocol != plain:
		return errors.New("a preset works only on Linux; here, list groups such as 239.1.2.3:5000")
	case b.isBroadcast():
		return errors.New("broadcast works only on Linux; here, list groups such as 239.1.2.3:5000")
	default:
		return nil
	}
	if err := lan.CheckRaw(); err != nil {
		return fmt.Errorf("%s %w; a listed group, such as 239.1.2.3:5000, works without", feature, err)
	}
	return nil
}
