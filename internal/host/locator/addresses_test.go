package locator

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
)

func addrs(list string) (all []netip.AddrPort) {
	for text := range strings.FieldsSeq(list) {
		all = append(all, netip.MustParseAddrPort(text))
	}
	return all
}

func TestLocalizeKeepsOnlyWhatMakesSenseHere(t *testing.T) {
	const senseless = "0.0.0.0:1 [::]:1 224.0.0.251:1 [ff02::1]:1 255.255.255.255:1 [fe80::1]:1 192.0.2.9:0 [::ffff:224.0.0.1]:1"
	for _, c := range []struct{ teller, told, want string }{
		{"192.0.2.1", senseless + " 169.254.1.1:1", "[]"},
		{"192.0.2.1", "10.0.0.1:1 [fd00::1]:1 [::ffff:10.0.0.1]:1", "[10.0.0.1:1 [fd00::1]:1]"},
		{"192.0.2.1", "127.0.0.1:1 [::1]:1 [::ffff:127.0.0.2]:2", "[192.0.2.1:1 192.0.2.1:2]"},
		{"fe80::2%eth0", "127.0.0.1:1", "[]"},
		{"127.0.0.1", senseless + " 127.0.0.2:1 192.0.2.1:1", "[127.0.0.2:1 192.0.2.1:1]"},
		{"169.254.1.2", "169.254.1.1:1", "[169.254.1.1:1]"},
	} {
		told := func() wire.Contact { return wire.Contact{Addrs: addrs(c.told)} }
		root := told()
		info := &wire.Info{Root: &root, Children: []wire.Contact{told()}}
		accept := &wire.Accept{Path: &wire.Rootpath{Hops: []wire.Hop{{Contact: told()}}}}
		knock := &wire.Knock{From: told()}
		for _, f := range []wire.Frame{info, accept, knock, &wire.Redirect{}, &wire.Roster{Seen: &netip.AddrPort{}}} {
			Localize(f, netip.MustParseAddr(c.teller))
		}
		for _, got := range []wire.Contact{root, info.Children[0], accept.Path.Hops[0].Contact, knock.From} {
			if fmt.Sprint(got.Addrs) != c.want {
				t.Errorf("%s from %s: got %v, want %s", c.told, c.teller, got.Addrs, c.want)
			}
		}
	}
}

func TestWhereabouts(t *testing.T) {
	for _, c := range []struct {
		local, seen, want string
		reach             wire.Reach
	}{
		{"192.0.2.1:1", "192.0.2.1:1", "[192.0.2.1:1]", wire.Open},
		{"10.0.0.1:1", "127.0.0.1:1", "[10.0.0.1:1]", wire.Open},
		{"10.0.0.1:1", "224.0.0.1:1 169.254.1.1:1 0.0.0.0:1", "[10.0.0.1:1]", wire.Open},
		{"", "192.0.2.1:1", "[192.0.2.1:1]", wire.Open},
		{"10.0.0.1:1", "192.0.2.1:1", "[10.0.0.1:1 192.0.2.1:1]", wire.Translated},
		{"10.0.0.1:1", "192.0.2.1:1 192.0.2.2:9", "[10.0.0.1:1 192.0.2.2:9]", wire.Leaf},
		{"10.0.0.1:1 [2001:db8::1]:1", "192.0.2.1:1 [2001:db8::1]:1", "[10.0.0.1:1 [2001:db8::1]:1 192.0.2.1:1]", wire.Translated},
		{"10.0.0.1:1 10.0.0.2:1 10.0.0.3:1 10.0.0.4:1", "192.0.2.1:1", "[10.0.0.1:1 10.0.0.2:1 10.0.0.3:1 192.0.2.1:1]", wire.Translated},
	} {
		w := Whereabouts{Local: addrs(c.local)}
		for _, seen := range addrs(c.seen) {
			w.See(seen)
		}
		if got := w.Contact(1); fmt.Sprint(got.Addrs) != c.want || got.Reach != c.reach {
			t.Errorf("at %s, seen at %s: %+v", c.local, c.seen, got)
		}
		w.Move(addrs("10.9.9.9:1"))
		if got := w.Contact(1); fmt.Sprint(got.Addrs) != "[10.9.9.9:1]" || got.Reach != wire.Open {
			t.Errorf("after a move: %+v", got)
		}
	}
}

func TestAdvertised(t *testing.T) {
	simulate(t, func(w *world) {
		w.names["home.example"] = "192.0.2.7"
		for text, want := range map[string]string{
			"192.0.2.9:9":     "[192.0.2.9:9 10.0.0.1:1]",
			"192.0.2.9":       "[192.0.2.9:1 10.0.0.1:1]",
			":9":              "[192.0.2.1:9 10.0.0.1:1]",
			"9":               "[192.0.2.1:9 10.0.0.1:1]",
			"2001:db8::1":     "[[2001:db8::1]:1 10.0.0.1:1]",
			"[2001:db8::1]":   "[[2001:db8::1]:1 10.0.0.1:1]",
			"[2001:db8::1]:9": "[[2001:db8::1]:9 10.0.0.1:1]",
			"Home.example:9":  "[192.0.2.7:9 10.0.0.1:1]",
			"typo.example":    "check its spelling",
			"":                "write host:port",
			"udp://192.0.2.9": "cannot advertise",
			"192.0.2.9:70000": "1 to 65535",
			"0.0.0.0:9":       "no other host can dial",
			"239.1.1.1:9":     "no other host can dial",
		} {
			where := Whereabouts{Local: addrs("10.0.0.1:1")}
			where.See(netip.MustParseAddrPort("192.0.2.1:5"))
			list, err := ParseAdvertised([]string{" " + text + " "})
			if err == nil {
				where.Advertised, err = w.client.ResolveAdvertised(t.Context(), list)
			}
			if got := where.Contact(1); err != nil && !strings.Contains(err.Error(), want) || err == nil && (fmt.Sprint(got.Addrs) != want || got.Reach != wire.Open) {
				w.Errorf("%q: got %+v, %v; want %s", text, got, err, want)
			}
		}
	})
}
