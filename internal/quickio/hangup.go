package quickio

import (
	"errors"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// PeerClosed reports whether the peer has closed or reset the connection, even
// if what it sent before is unread. It neither reads nor waits.
func PeerClosed(conn net.Conn) (closed bool) {
	control(conn, func(fd int) {
		polled := []unix.PollFd{{Fd: int32(fd), Events: pollPeerClosed}}
		for {
			if _, err := unix.Poll(polled, 0); !errors.Is(err, unix.EINTR) {
				break
			}
		}
		closed = polled[0].Revents != 0
	})
	return closed
}

// ResetOnClose has Close discard what is unsent. The kernel would otherwise go on trying to deliver it.
func ResetOnClose(conn net.Conn) {
	control(conn, func(fd int) { _ = unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}) })
}

// control calls f with the connection's socket, if it has one that is open.
func control(conn net.Conn, f func(fd int)) {
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = secure.NetConn()
	}
	if s, ok := conn.(syscall.Conn); ok {
		if raw, err := s.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { f(int(fd)) })
		}
	}
}
