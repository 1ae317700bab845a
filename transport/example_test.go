package transport_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/netip"

	"github.com/yoidnet/overlay/transport"
)

// Two endpoints link under a group's key, and one echoes what the other writes.
func Example() {
	key := transport.DeriveKey("kitchen", "open sesame")
	open := func(h transport.Handler) (*transport.Endpoint, *transport.Port) {
		endpoint, err := transport.Listen(transport.Config{Listen: "127.0.0.1:0"})
		if err != nil {
			log.Fatal(err)
		}
		port, err := endpoint.Open(key, h)
		if err != nil {
			log.Fatal(err)
		}
		return endpoint, port
	}
	alice, _ := open(transport.Handler{Link: func(link *transport.Link) {
		go func() { _, _ = io.Copy(link.Data(), link.Data()) }() // until the link ends
	}})
	defer alice.Close()
	bob, port := open(transport.Handler{})
	defer bob.Close()

	link, err := port.Dial(context.Background(), []netip.AddrPort{alice.LocalAddr()})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer link.Close(transport.Graceful)
	fmt.Fprintln(link.Data(), "hello")
	var echo string
	_, _ = fmt.Fscanln(link.Data(), &echo)
	fmt.Println(echo, "from Alice:", link.Peer() == alice.PublicKey())
	// Output: hello from Alice: true
}
