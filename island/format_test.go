package island

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/yoidnet/overlay/island/internal/lan"
	"github.com/yoidnet/overlay/yoid"
)

var (
	addr4, addr6 = netip.MustParseAddr("10.0.0.5"), netip.MustParseAddr("fd00::5")
	group4       = netip.MustParseAddrPort("239.1.2.3:5000")
	group6       = netip.MustParseAddrPort("[ff15::1]:5000")
)

func FuzzFrame(f *testing.F) {
	for _, want := range []frame{
		{source: netip.AddrPortFrom(addr4, 1), dest: group6, directed: true, payload: []byte{}},
		{source: netip.AddrPortFrom(addr6, 0), dest: group4, ticket: 7, payload: []byte("data")},
	} {
		if got, ok := parseFrame(want.append(nil)); !ok || !reflect.DeepEqual(got, want) {
			f.Errorf("%+v came back as %+v", want, got)
		}
		f.Add(want.append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if first, ok := parseFrame(data); ok {
			if again, ok := parseFrame(first.append(nil)); !ok || !reflect.DeepEqual(first, again) {
				t.Errorf("%+v came back as %+v", first, again)
			}
		}
	})
}

func FuzzBeacon(f *testing.F) {
	key := [32]byte{1}
	want := &beacon{1, 2, designated, hearsFar, 3, yoid.ID{4}, "name", []netip.Addr{addr4, addr6}, []uint64{5, 6}, [2]uint16{7, 8}}
	sealed := want.seal(key)
	if got, authentic := openBeacon(key, sealed); !authentic || !reflect.DeepEqual(got, want) {
		f.Errorf("%+v came back as %+v", want, got)
	}
	if _, authentic := openBeacon([32]byte{2}, sealed); authentic {
		f.Error("another group's key opens it")
	}
	for i := range sealed {
		altered := bytes.Clone(sealed)
		altered[i] ^= 1
		f.Add(altered)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, authentic := openBeacon(key, data); authentic && !bytes.Equal(data, sealed) {
			t.Error("a forgery passed")
		}
	})
}

func FuzzWants(f *testing.F) {
	full := memberships{}
	for group := group6.Addr(); len(full) < maxWants; group = group.Next() {
		full[lan.Membership{Group: group, Source: addr6}] = true
	}
	data := appendWants(nil, full)
	if got, ok := parseWants(data); !ok || len(got) != maxWants || !full[got[0]] || len(data) > yoid.MaxDatagramSize {
		f.Errorf("%d bytes came back as %d wants", len(data), len(got))
	}
	f.Add(appendWants(nil, memberships{{Group: group4.Addr()}: true}))
	f.Fuzz(func(t *testing.T, data []byte) {
		wants, _ := parseWants(data)
		if slices.ContainsFunc(wants, func(m lan.Membership) bool { return !m.Group.IsMulticast() }) {
			t.Errorf("wants %v", wants)
		}
	})
}

func FuzzMDNSQuestions(f *testing.F) {
	const header, name = "\x00\x00\x00\x00\x00\x02\x00\x01\x00\x00\x00\x00", "\x01a\x05local\x00"
	const answer = "\xc0\x0c\x00\x01\x80\x01" // here the bit means "flush your cache"
	message := []byte(header + name + "\x00\x01\x80\x01" + "\x01b\xc0\x0e\x00\x1c\x80\x01" + answer)
	f.Add(bytes.Clone(message))
	if askForMulticastAnswers(message); string(message) != header+name+"\x00\x01\x00\x01"+"\x01b\xc0\x0e\x00\x1c\x00\x01"+answer {
		f.Errorf("got %q", message)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		changed := bytes.Clone(data)
		askForMulticastAnswers(changed)
		for i := range data {
			if changed[i] != data[i] && changed[i] != data[i]&^0x80 {
				t.Errorf("byte %d changed", i)
			}
		}
	})
}

func FuzzFlow(f *testing.F) {
	packet := []byte("\x45\x00\x00\x1c\x00\x00\x20\x00\x03\x11\x00\x00\x0a\x00\x00\x05\xef\x01\x02\x03\x00\x01\x13\x88")
	if got, _ := parseFlow(packet); got != (Flow{Source: addr4, Dest: group4, TTL: 3}) {
		f.Errorf("got %+v", got)
	}
	f.Add(packet)
	f.Fuzz(func(t *testing.T, data []byte) {
		if flow, ok := parseFlow(data); ok != flow.Dest.IsValid() {
			t.Errorf("got %+v, %v", flow, ok)
		}
	})
}
