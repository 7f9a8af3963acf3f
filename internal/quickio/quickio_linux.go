package quickio

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// Wrap returns conn with a cheaper Read and Write, if it is a TCP connection.
// At most one goroutine may read, and one write, at a time.
func Wrap(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &quickConn{Conn: conn, raw: raw}
	c.in.call, c.out.call = syscall.SYS_READ, syscall.SYS_WRITE
	c.in.attempt, c.out.attempt = c.in.try, c.out.try
	return c
}

type quickConn struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
	once    func(fd uintptr) bool // one attempt of out, for Offer
}

// transfer holds the arguments and results of try, so that no closure is allocated per call.
type transfer struct {
	call    uintptr
	attempt func(fd uintptr) bool
	buf     []byte
	moved   int
	errno   syscall.Errno
}

func (t *transfer) try(fd uintptr) (done bool) {
	for {
		n, _, errno := syscall.RawSyscall(t.call, fd, uintptr(unsafe.Pointer(&t.buf[0])), uintptr(len(t.buf)))
		if errno != syscall.EINTR {
			t.moved, t.errno = int(n), errno
			return errno != syscall.EAGAIN
		}
	}
}

func (t *transfer) run(op string, p []byte, wait func(func(uintptr) bool) error) (int, error) {
	t.buf = p
	err := wait(t.attempt)
	t.buf = nil
	switch {
	case err != nil:
		return 0, err
	case t.errno != 0:
		return 0, &net.OpError{Op: op, Net: "tcp", Err: os.NewSyscallError(op, t.errno)}
	}
	return t.moved, nil
}

func (c *quickConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n, err := c.in.run("read", p, c.raw.Read)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (c *quickConn) Write(p []byte) (sent int, err error) {
	for sent < len(p) && err == nil {
		var n int
		n, err = c.out.run("write", p[sent:], c.raw.Write)
		sent += n
	}
	return sent, err
}
