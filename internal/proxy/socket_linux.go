package proxy

import (
	"syscall"
	"unsafe"
)

// These calls never block, so the scheduler is not told of them. Otherwise it
// would wake its monitor thread, and hand the processor to another thread, for
// a call that takes a few microseconds. p must not be empty.

func readNow(fd uintptr, p []byte) (int, error) { return transfer(syscall.SYS_READ, fd, p) }

func writeNow(fd uintptr, p []byte) (int, error) { return transfer(syscall.SYS_WRITE, fd, p) }

func transfer(call, fd uintptr, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
