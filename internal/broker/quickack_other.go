//go:build !linux

package broker

import "net"

func quickAck(*net.TCPConn) func() { return func() {} }
