package doctor

import (
	"cmp"

	"golang.org/x/sys/unix"
)

// wantedBuffer is what quic-go asks for, in each direction.
const wantedBuffer = 7 << 20

func checkBuffers() Finding {
	receive, receiveErr := grantedBuffer(unix.SO_RCVBUF, unix.SO_RCVBUFFORCE)
	send, sendErr := grantedBuffer(unix.SO_SNDBUF, unix.SO_SNDBUFFORCE)
	if err := cmp.Or(receiveErr, sendErr); err != nil {
		return find(NotChecked, "buffers-unchecked", "cannot try a socket: %v", err).next("allow this process to open UDP sockets")
	}
	if min(receive, send) < wantedBuffer {
		return find(Warning, "buffers-small", "a socket gets %d KiB to receive and %d KiB to send, so fast streams lose packets", receive>>10, send>>10).
			next("as root, run: sysctl -w net.core.rmem_max=%d net.core.wmem_max=%[1]d", wantedBuffer)
	}
	return ok("buffers-ok", "a socket gets %d KiB each way", wantedBuffer>>10)
}

// grantedBuffer asks as quic-go does: plainly, and then with privilege.
func grantedBuffer(option, forced int) (int, error) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer unix.Close(socket)
	for _, ask := range []int{option, forced} {
		_ = unix.SetsockoptInt(socket, unix.SOL_SOCKET, ask, wantedBuffer) // the size says more
	}
	size, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, option)
	return size / 2, err // Linux doubles it, for its bookkeeping
}
