package quickio

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// An Offerer can write without waiting.
type Offerer interface {
	// Offer writes as much as the kernel takes at once. An error is left for Write to meet.
	Offer(p []byte) (taken int)
}

type socket interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// Wrap returns a TCP or Unix connection with a cheaper Read and Write, and as an
// Offerer. At most one goroutine may read, and one write, at a time. Any other
// connection is returned as it is, since a wrapper may want to see the bytes.
func Wrap(conn net.Conn) net.Conn {
	var s socket
	switch conn := conn.(type) {
	case *net.TCPConn:
		s = conn
	case *net.UnixConn:
		s = conn
	default:
		return conn
	}
	raw, err := s.SyscallConn()
	if err != nil {
		return conn
	}
	c := &quickConn{socket: s, raw: raw, in: transfer{call: read}, out: transfer{call: write}}
	c.in.attempt, c.out.attempt = c.in.try, c.out.try
	c.once = func(fd uintptr) bool {
		c.out.try(fd)
		return true
	}
	return c
}

type quickConn struct {
	socket
	raw     syscall.RawConn
	in, out transfer
	once    func(fd uintptr) bool // one attempt of out, for Offer
}

// transfer holds the arguments and results of try, so that no closure is allocated per call.
type transfer struct {
	call    func(fd int, p []byte) (int, error)
	attempt func(fd uintptr) bool
	buf     []byte
	moved   int
	err     error
}

func (t *transfer) try(fd uintptr) (done bool) {
	for {
		if t.moved, t.err = t.call(int(fd), t.buf); t.err == nil {
			return true
		} else if !errors.Is(t.err, syscall.EINTR) {
			return !errors.Is(t.err, syscall.EAGAIN)
		}
	}
}

func (c *quickConn) result(op string, t *transfer, err error) (int, error) {
	if t.buf = nil; err == nil && t.err == nil {
		return t.moved, nil
	}
	if raw, ok := errors.AsType[*net.OpError](err); ok {
		err = raw.Err
	} else if err == nil {
		err = os.NewSyscallError(op, t.err)
	}
	return 0, &net.OpError{Op: op, Net: c.LocalAddr().Network(), Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func (c *quickConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.in.buf = p
	n, err := c.result("read", &c.in, c.raw.Read(c.in.attempt))
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (c *quickConn) Write(p []byte) (sent int, err error) {
	for sent < len(p) && err == nil {
		var n int
		c.out.buf = p[sent:]
		n, err = c.result("write", &c.out, c.raw.Write(c.out.attempt))
		sent += n
	}
	return sent, err
}

func (c *quickConn) Offer(p []byte) int {
	if len(p) == 0 {
		return 0
	}
	c.out.buf = p
	err := c.raw.Write(c.once)
	if c.out.buf = nil; err != nil || c.out.err != nil {
		return 0
	}
	return c.out.moved
}
