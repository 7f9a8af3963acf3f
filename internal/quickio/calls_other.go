//go:build !linux || race

package quickio

import "syscall"

// Only Linux lets a program make its own system calls. The race detector needs
// the usual ones too, to see what they do to the buffer.
var read, write = syscall.Read, syscall.Write
