//go:build !linux

package broker

import "net"

func quicken(conn *net.TCPConn) net.Conn { return conn }
