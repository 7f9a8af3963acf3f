// Package quickio reads and writes sockets without telling the Go scheduler.
//
// A socket is non-blocking, so its system calls never wait. The net package
// announces each one all the same, which wakes the runtime's monitor thread, and
// that hands the processor to another thread if the call takes 20 µs, as a
// write that wakes a local process does. For a process that does nothing but
// small exchanges, this is a tenth of its CPU time.
package quickio
