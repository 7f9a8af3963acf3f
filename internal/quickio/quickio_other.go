//go:build !linux

package quickio

import "net"

// Wrap returns conn: only Linux has the cheaper calls.
func Wrap(conn net.Conn) net.Conn { return conn }
