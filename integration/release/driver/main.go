// Driver serves a [remote.Peer] on its standard input, which must be a socket.
package main

import (
	"log"
	"net/rpc"
	"os"

	"github.com/yoidnet/overlay/integration/release/remote"
)

func main() {
	if err := rpc.Register(new(remote.Peer)); err != nil {
		log.Fatal(err)
	}
	rpc.ServeConn(os.Stdin)
}
