package locator

import (
	"net/netip"
	"reflect"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Localize makes every contact in a frame, just decoded, fit for use on this
// host. teller is the address that the frame came from. A loopback address means
// the teller's host and is replaced by its address; a link-local one is kept
// only from a teller on the same link; what names no single host is dropped.
func Localize(f wire.Frame, teller netip.Addr) { localize(reflect.ValueOf(f), teller) }

// MayName is false for the frequent frames, which have no contact to Localize.
func MayName(f wire.Frame) bool {
	switch f.(type) {
	case *wire.Batch, *wire.Ack, *wire.Sync, *wire.Ping:
		return false
	}
	return true
}

// localize finds the contacts by reflection, so that no frame can be forgotten.
func localize(v reflect.Value, teller netip.Addr) {
	switch v.Kind() {
	case reflect.Pointer:
		localize(v.Elem(), teller)
	case reflect.Slice:
		if v.Type().Elem().Kind() == reflect.Struct {
			for i := range v.Len() {
				localize(v.Index(i), teller)
			}
		}
	case reflect.Struct:
		if !v.CanInterface() {
			return
		}
		if c, ok := reflect.TypeAssert[*wire.Contact](v.Addr()); ok {
			c.Addrs = usableAddrs(c.Addrs, teller)
			return
		}
		for i := range v.NumField() {
			localize(v.Field(i), teller)
		}
	}
}

func usableAddrs(addrs []netip.AddrPort, teller netip.Addr) []netip.AddrPort {
	usable := addrs[:0]
	teller = teller.WithZone("")
	for _, a := range addrs {
		ip := a.Addr().Unmap()
		if ip.IsLoopback() && !teller.IsLoopback() {
			ip = teller
		}
		onLink := ip.Is4() && ip.IsLinkLocalUnicast() && (teller.IsLinkLocalUnicast() || teller.IsLoopback())
		a = netip.AddrPortFrom(ip, a.Port())
		if (ip.IsGlobalUnicast() || ip.IsLoopback() || onLink) && a.Port() != 0 && !slices.Contains(usable, a) {
			usable = append(usable, a)
		}
	}
	return usable
}
