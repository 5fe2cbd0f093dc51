package broker

import (
	"net"

	"golang.org/x/sys/unix"
)

// quickAck returns a function that sends any delayed acknowledgement now. The
// kernel falls back to delaying by itself, so it is called for every read.
func quickAck(conn *net.TCPConn) func() {
	raw, err := conn.SyscallConn()
	if err != nil {
		return func() {}
	}
	set := func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) }
	return func() { _ = raw.Control(set) }
}
