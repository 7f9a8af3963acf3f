//go:build !linux

package quickio

import "golang.org/x/sys/unix"

const pollPeerClosed = unix.POLLHUP
