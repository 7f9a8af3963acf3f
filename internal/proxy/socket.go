package proxy

import (
	"errors"
	"io"
	"net"
	"syscall"
)

// A socket is a TCP connection with cheaper reads and writes. One goroutine may
// read while another writes.
type socket struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out call
}

// call holds the arguments and results of a system call, so that no closure is allocated for each.
type call struct {
	attempt func(fd uintptr) (done bool)
	buf     []byte
	n       int
	err     error
	patient bool
}

func newSocket(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	s := &socket{TCPConn: tcp, raw: raw}
	s.in.attempt = func(fd uintptr) bool { return s.in.try(readNow, fd) }
	s.out.attempt = func(fd uintptr) bool { return s.out.try(writeNow, fd) }
	return s
}

func (c *call) try(move func(uintptr, []byte) (int, error), fd uintptr) (done bool) {
	for {
		if c.n, c.err = move(fd, c.buf); c.err == nil {
			return true
		}
		if c.n = 0; !errors.Is(c.err, syscall.EINTR) {
			return !c.patient || !errors.Is(c.err, syscall.EAGAIN)
		}
	}
}

func (c *call) run(when func(func(uintptr) bool) error, p []byte, patient bool) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.buf, c.patient = p, patient
	err := when(c.attempt)
	if c.buf = nil; err != nil {
		return 0, err
	}
	return c.n, c.err
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.in.run(s.raw.Read, p, true)
	if n == 0 && err == nil && len(p) > 0 {
		return 0, io.EOF
	}
	return n, err
}

// offer writes as much as the kernel takes at once. An error is left for Write to meet.
func (s *socket) offer(p []byte) int {
	n, _ := s.out.run(s.raw.Write, p, false)
	return n
}
