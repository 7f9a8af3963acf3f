package store

import "golang.org/x/sys/unix"

// populate makes memory resident with one system call, in place of a fault for
// each of the system's pages.
func populate(memory []byte) {
	_ = unix.Madvise(memory, unix.MADV_POPULATE_WRITE) // before Linux 5.14, the faults do it
}
